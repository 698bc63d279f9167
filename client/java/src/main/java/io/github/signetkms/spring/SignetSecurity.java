package io.github.signetkms.spring;

import io.github.signetkms.SignetException;
import io.github.signetkms.Verifier;
import jakarta.servlet.Filter;
import jakarta.servlet.http.HttpServletResponse;
import org.springframework.security.authentication.AuthenticationServiceException;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.oauth2.jwt.JwtException;
import org.springframework.security.oauth2.server.resource.web.authentication.BearerTokenAuthenticationFilter;

/** Sets up Spring Security's resource server, for servlet applications. */
public final class SignetSecurity {
    private static final System.Logger LOG = System.getLogger(SignetSecurity.class.getName());

    private SignetSecurity() { }

    /**
     * Authenticates bearer tokens with the verifier. A bad token gets 401, and one that cannot be judged gets 503.
     * Which routes need a token is for {@code authorizeHttpRequests} to say.
     */
    public static HttpSecurity bearerTokens(HttpSecurity http, Verifier verifier) throws Exception {
        return http.oauth2ResourceServer(server -> server.jwt(jwt -> jwt.decoder(new SignetJwtDecoder(verifier))))
            .addFilterBefore(unavailable(), BearerTokenAuthenticationFilter.class);
    }

    // Spring rethrows a failure that is not the token's, and the container would answer 500.
    private static Filter unavailable() {
        return (request, response, chain) -> {
            try {
                chain.doFilter(request, response);
            } catch (AuthenticationServiceException e) {
                if (!(e.getCause() instanceof JwtException && e.getCause().getCause() instanceof SignetException why)) {
                    throw e;
                }
                LOG.log(System.Logger.Level.WARNING, "A token could not be verified: " + why);
                // sendError would lead to the error page, which may itself answer 401.
                ((HttpServletResponse) response).setStatus(HttpServletResponse.SC_SERVICE_UNAVAILABLE);
            }
        };
    }
}
