package io.github.signetkms.spring;

import static org.junit.jupiter.api.Assertions.assertAll;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.github.signetkms.JwtChecks;
import io.github.signetkms.Signet;
import io.github.signetkms.junit.SignetExtension;
import jakarta.servlet.Filter;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.security.Principal;
import java.time.Duration;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.mock.web.MockHttpServletRequest;
import org.springframework.mock.web.MockHttpServletResponse;
import org.springframework.mock.web.MockServletContext;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.config.annotation.web.configuration.EnableWebSecurity;
import org.springframework.security.web.SecurityFilterChain;
import org.springframework.test.web.servlet.MockMvc;
import org.springframework.test.web.servlet.setup.MockMvcBuilders;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.context.support.AnnotationConfigWebApplicationContext;
import org.springframework.web.servlet.config.annotation.EnableWebMvc;

class SignetSecurityIT {
    @RegisterExtension
    final SignetExtension server = SignetExtension.withKeys(Path.of("src/test/resources/keys.yaml"));

    private final AnnotationConfigWebApplicationContext context = new AnnotationConfigWebApplicationContext();
    private MockMvc application;
    private Signet signet;
    private volatile String credential;

    @Configuration
    @EnableWebMvc
    @EnableWebSecurity
    @RestController
    static class Application {
        @Bean
        SecurityFilterChain security(HttpSecurity http, Signet signet) throws Exception {
            var verifier = signet.verifier("sessions", JwtChecks.audience("api"));
            return SignetSecurity.bearerTokens(http, verifier).authorizeHttpRequests(routes -> routes
                .requestMatchers("/admin").hasAuthority("SCOPE_admin").anyRequest().authenticated()).build();
        }

        @GetMapping({"/me", "/admin"})
        String me(Principal user) {
            return user.getName();
        }
    }

    @BeforeEach
    void start() {
        credential = server.token();
        signet = Signet.builder(server.address()).tokenSupplier(() -> credential).retryTime(Duration.ZERO).build();
        context.setServletContext(new MockServletContext());
        context.addBeanFactoryPostProcessor(beans -> beans.registerSingleton("signet", signet));
        context.register(Application.class);
        context.refresh();
        Filter security = context.getBean("springSecurityFilterChain", Filter.class);
        application = MockMvcBuilders.webAppContextSetup(context).addFilters(security).build();
    }

    @AfterEach
    void stop() {
        context.close();
        signet.close();
    }

    @Test
    void onlyAGoodTokenPasses() throws Exception {
        String token = issue(Map.of("sub", "ann", "aud", "api"));
        assertEquals("ann", get("/me", token).getContentAsString());
        assertEquals(403, get("/admin", token).getStatus());
        assertEquals(200, get("/admin", issue(Map.of("sub", "ann", "aud", "api", "scope", "read admin"))).getStatus());

        long soon = Instant.now().getEpochSecond() + 9;
        String backwards = "{\"aud\":\"api\",\"iat\":" + soon + ",\"exp\":" + (soon - 1) + "}";
        String unfit = signet.sign("sessions", backwards.getBytes(StandardCharsets.UTF_8)).object();
        for (String bad : Arrays.asList(null, "x", token + "A", issue(Map.of("aud", "web")), unfit)) {
            MockHttpServletResponse response = get("/me", bad);
            assertEquals(401, response.getStatus());
            assertTrue(response.getHeader("WWW-Authenticate").startsWith("Bearer"));
        }
    }

    @Test
    void anIssuerNeedNotBeAUri() throws Exception {
        var decoder = new SignetJwtDecoder(signet.verifier("sessions", JwtChecks.audience("api")));
        for (String issuer : List.of("10.0.0.1:8080", "Acme: auth", "https://example.com/a", "acme")) {
            String token = issue(Map.of("sub", "ann", "aud", "api", "iss", issuer));
            assertEquals("ann", get("/me", token).getContentAsString());
            assertEquals(issuer, decoder.decode(token).getClaims().get("iss"));
        }
    }

    @Test
    void aClaimThatSpringCannotReadIsTheTokensFault() {
        assertAll(Stream.of("'scope':[1]", "'scp':[['a']]", "'scope':['a',null]", "'cnf':1", "'cnf':['a']",
                "'cnf':null", "'cnf':{'jkt':1}", "'nbf':-1e18")
            .map(claim -> () -> assertEquals(401, get("/me", issueWith(claim)).getStatus(), claim)));
    }

    @Test
    void wellFormedScopesAndConfirmationsPass() throws Exception {
        for (String claim : List.of("'scope':['admin']", "'scp':['a','admin']", "'scp':'admin','cnf':{'kid':'a'}")) {
            assertEquals(200, get("/admin", issueWith(claim)).getStatus(), claim);
        }
    }

    @Test
    void anOutageIsNotBlamedOnTheToken() throws Exception {
        String known = issue(Map.of("sub", "ann", "aud", "api"));
        signet.createKey("other", "ES256");
        String unknown = signet.signJwt("other", Map.of("sub", "ann", "aud", "api")).object();
        server.stop();
        assertEquals(200, get("/me", known).getStatus());
        MockHttpServletResponse response = get("/me", unknown);
        assertEquals(503, response.getStatus());
        assertNull(response.getHeader("WWW-Authenticate"));
    }

    @Test
    void aBadCredentialOfOursIsNotBlamedOnTheToken() throws Exception {
        signet.createKey("other", "ES256");
        String unknown = signet.signJwt("other", Map.of("sub", "ann", "aud", "api")).object();
        credential = "wrong";
        assertEquals(503, get("/me", unknown).getStatus());
    }

    private String issue(Map<String, ?> claims) {
        return signet.signJwt("sessions", claims).object();
    }

    private String issueWith(String claim) {
        String claims = "{'sub':'ann','aud':'api','exp':" + (Instant.now().getEpochSecond() + 600) + "," + claim + "}";
        return signet.sign("sessions", claims.replace('\'', '"').getBytes(StandardCharsets.UTF_8)).object();
    }

    private MockHttpServletResponse get(String path, String token) throws Exception {
        // These classes run on Spring 6 and 7, whose request builders are not binary compatible.
        var request = new MockHttpServletRequest(context.getServletContext(), "GET", path);
        request.setServletPath(path);
        if (token != null) {
            request.addHeader("Authorization", "Bearer " + token);
        }
        return application.perform(servlet -> request).andReturn().getResponse();
    }
}
