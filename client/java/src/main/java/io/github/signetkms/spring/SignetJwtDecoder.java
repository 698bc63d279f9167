package io.github.signetkms.spring;

import com.nimbusds.jose.util.Base64URL;
import com.nimbusds.jose.util.JSONObjectUtils;
import io.github.signetkms.SignetException;
import io.github.signetkms.Verifier;
import java.text.ParseException;
import java.time.DateTimeException;
import java.util.Map;
import org.springframework.security.oauth2.jwt.BadJwtException;
import org.springframework.security.oauth2.jwt.Jwt;
import org.springframework.security.oauth2.jwt.JwtDecoder;
import org.springframework.security.oauth2.jwt.JwtException;
import org.springframework.security.oauth2.jwt.MappedJwtClaimSetConverter;

/** Lets Spring Security's resource server use a {@link Verifier}. {@link SignetSecurity} installs one. */
public final class SignetJwtDecoder implements JwtDecoder {
    private static final MappedJwtClaimSetConverter CLAIMS = MappedJwtClaimSetConverter.withDefaults(Map.of());

    private final Verifier verifier;

    public SignetJwtDecoder(Verifier verifier) {
        this.verifier = verifier;
    }

    @Override
    public Jwt decode(String token) {
        try {
            Map<String, Object> claims = CLAIMS.convert(verifier.verify(token).claims());
            Map<String, Object> header = JSONObjectUtils.parse(new Base64URL(token.split("\\.")[0]).decodeToString());
            return Jwt.withTokenValue(token)
                .headers(all -> all.putAll(header)).claims(all -> all.putAll(claims)).build();
        } catch (SignetException.InvalidObject e) {
            // Spring sends this text to the caller, who is not to learn what is expected.
            throw new BadJwtException(e.reason(), e);
        } catch (SignetException e) {
            throw new JwtException(e.getMessage(), e);
        } catch (ParseException | IllegalArgumentException | DateTimeException e) {
            throw new BadJwtException("Spring cannot hold the token, such as one whose exp is not after its iat", e);
        }
    }
}
