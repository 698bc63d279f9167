package io.github.signetkms.spring;

import com.nimbusds.jose.util.Base64URL;
import com.nimbusds.jose.util.JSONObjectUtils;
import io.github.signetkms.SignetException;
import io.github.signetkms.Verifier;
import java.text.ParseException;
import java.time.DateTimeException;
import java.util.List;
import java.util.Map;
import org.springframework.core.convert.ConversionException;
import org.springframework.security.oauth2.jwt.BadJwtException;
import org.springframework.security.oauth2.jwt.Jwt;
import org.springframework.security.oauth2.jwt.JwtDecoder;
import org.springframework.security.oauth2.jwt.JwtException;
import org.springframework.security.oauth2.jwt.MappedJwtClaimSetConverter;

/** Lets Spring Security's resource server use a {@link Verifier}. {@link SignetSecurity} installs one. */
public final class SignetJwtDecoder implements JwtDecoder {
    // Spring's own converter throws on an issuer that has a colon and is not a URI.
    private static final MappedJwtClaimSetConverter CLAIMS =
        MappedJwtClaimSetConverter.withDefaults(Map.of("iss", issuer -> issuer));

    private final Verifier verifier;

    public SignetJwtDecoder(Verifier verifier) {
        this.verifier = verifier;
    }

    @Override
    public Jwt decode(String token) {
        try {
            Map<String, Object> claims = CLAIMS.convert(verifier.verify(token).claims());
            checkShapes(claims);
            Map<String, Object> header = JSONObjectUtils.parse(new Base64URL(token.split("\\.")[0]).decodeToString());
            return Jwt.withTokenValue(token)
                .headers(all -> all.putAll(header)).claims(all -> all.putAll(claims)).build();
        } catch (SignetException.InvalidObject e) {
            // Spring sends this text to the caller, who is not to learn what is expected.
            throw new BadJwtException(e.reason(), e);
        } catch (SignetException e) {
            throw new JwtException(e.getMessage(), e);
        } catch (ParseException | IllegalArgumentException | DateTimeException | ConversionException e) {
            throw new BadJwtException("Spring cannot hold the token, such as one whose exp is not after its iat", e);
        }
    }

    // Spring casts these claims after decoding, where a failure would be a 500.
    private static void checkShapes(Map<String, Object> claims) {
        for (String name : List.of("scope", "scp")) {
            if (claims.get(name) instanceof List<?> scopes && !scopes.stream().allMatch(String.class::isInstance)) {
                throw new BadJwtException("each element of " + name + " must be a string");
            }
        }
        if (claims.containsKey("cnf") && !isConfirmation(claims.get("cnf"))) {
            throw new BadJwtException("cnf must be an object, and its jkt a string");
        }
    }

    private static boolean isConfirmation(Object claim) {
        return claim instanceof Map<?, ?> cnf && (!cnf.containsKey("jkt") || cnf.get("jkt") instanceof String);
    }
}
