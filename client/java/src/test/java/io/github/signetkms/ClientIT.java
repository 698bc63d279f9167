package io.github.signetkms;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.gson.Gson;
import io.github.signetkms.junit.SignetExtension;
import io.github.signetkms.v1.GetKeyRequest;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.ZoneOffset;
import java.util.Collections;
import java.util.Date;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.function.Executable;

class ClientIT {
    @RegisterExtension
    static final SignetExtension SERVER = SignetExtension.withKeys(Path.of("src/test/resources/keys.yaml"));

    private static final JwtChecks API = JwtChecks.audience("api");
    private static final byte[] CARD = "4242".getBytes(StandardCharsets.UTF_8);
    private static final byte[] ROW = "cards/7".getBytes(StandardCharsets.UTF_8);
    private static final byte[] OTHER_ROW = "cards/8".getBytes(StandardCharsets.UTF_8);

    private final Signet signet = SERVER.client();

    @Test
    void rewrapKeepsTheBinding() {
        signet.createKey("old", "A256KW");
        String jwe = signet.encrypt("old", CARD, ROW).object();
        signet.rotate("old");
        assertEquals(2, signet.rewrap("old", jwe).version());
        assertArrayEquals(CARD, signet.decrypt("old", signet.rewrap("old", jwe, ROW).object(), ROW).payload());
        assertArrayEquals(CARD, signet.decrypt("cards", signet.rewrapTo("old", jwe, "cards").object(), ROW).payload());
        assertThrows(SignetException.InvalidObject.class, () -> signet.rewrap("old", jwe, OTHER_ROW));
        refused("name", () -> signet.rewrapTo("old", jwe, ""));
    }

    @Test
    void aDataKeyComesBackFromItsObject() {
        assertEquals(32, signet.generateDataKey("cards").plaintext().length);
        DataKey key = signet.generateDataKey("cards", 16, ROW);
        assertEquals(16, key.plaintext().length);
        assertArrayEquals(key.plaintext(), signet.decrypt("cards", key.object(), ROW).payload());
        assertThrows(SignetException.InvalidObject.class, () -> signet.decrypt("cards", key.object(), OTHER_ROW));
        refused("size", () -> signet.generateDataKey("cards", 0));
    }

    @Test
    void batchItemsHaveKinds() {
        Batch batch = signet.batch();
        var key = batch.generateDataKey("cards");
        var moved = batch.rewrap("cards", signet.encrypt("cards", CARD).object());
        var bad = batch.rewrap("cards", "x");
        var absent = batch.sign("absent", CARD);
        batch.run();
        assertEquals(32, key.get().plaintext().length);
        assertArrayEquals(CARD, signet.decrypt("cards", moved.get().object()).payload());
        assertThrows(SignetException.InvalidObject.class, bad::get);
        assertThrows(SignetException.Request.class, absent::get);
    }

    @Test
    void aKeyIsCreatedWithItsOptions() {
        CreatedKey made = signet.createKey("login", KeyOptions.algorithm("PS256").rsaBits(3072).issuer("https://a")
            .audiences("api").maxTtl(Duration.ofHours(1)).rotationPeriod(Duration.ofDays(30)));
        PublicKeys published = signet.publicKeys("login");
        assertEquals(made.kid(), published.keys().get(0).kid());
        assertTrue(published.keys().get(0).pem().startsWith("-----BEGIN PUBLIC KEY"));
        assertTrue(published.jwks().contains(made.kid()));
        assertEquals(Optional.of("https://a"), published.issuer());
        var key = signet.stub().getKey(GetKeyRequest.newBuilder().setName("login").build()).getKey();
        assertEquals(3072, key.getSpec().getRsaBits());
        assertEquals(Duration.ofDays(30).toSeconds(), key.getPolicy().getRotationPeriod().getSeconds());
        assertEquals(3600, key.getPolicy().getProfile().getMaxTtl().getSeconds());
        assertEquals(List.of("api"), key.getPolicy().getProfile().getAudiencesList());

        signet.createKey("mail", KeyOptions.algorithm("ECDH-ES").curve("P-384").encryption("A128GCM"));
        assertTrue(signet.publicKeys("mail").jwks().contains("P-384"));
        assertTrue(signet.decrypt("mail", signet.encrypt("mail", CARD).object()).protectedHeader().contains("A128GCM"));
        assertThrows(SignetException.Request.class, () -> signet.createKey("login", "ES256"));
        assertThrows(SignetException.class, () -> signet.createKey("p", KeyOptions.algorithm("ES256").provider("no")));
        refused("size", () -> KeyOptions.algorithm("RS256").rsaBits(0));
    }

    @Test
    void momentsAreSeconds() {
        Instant soon = Instant.now().plusSeconds(600);
        for (Object exp : List.of(soon, Date.from(soon), soon.atOffset(ZoneOffset.MAX), soon.atZone(ZoneOffset.MIN))) {
            String jwt = signet.signJwt("sessions", Map.of("aud", "api", "exp", exp)).object();
            assertEquals(soon.getEpochSecond(), signet.verifyJwt("sessions", jwt, API).claims().get("exp"));
        }
        refused("Instant", () -> signet.signJwt("sessions", Map.of("exp", LocalDateTime.now())));
        refused("Instant", () -> signet.signJwt("sessions", Map.of("exp", LocalDate.now())));
    }

    @Test
    void theVerifierReturnsWhatTheServerDoes() {
        for (String algorithm : List.of("RS384", "PS512", "ES512", "EdDSA", "Ed25519")) {
            signet.createKey(algorithm, algorithm);
            Verifier verifier = signet.verifier(algorithm, API);
            signet.rotate(algorithm);
            String jwt = signet.signJwt(algorithm, Map.of("aud", "api", "id", 9007199254740993L)).object();
            assertEquals(signet.verifyJwt(algorithm, jwt, API), verifier.verify(jwt));
            String other = signet.signJwt(algorithm, Map.of()).object();
            String forged = jwt.substring(0, jwt.lastIndexOf('.')) + other.substring(other.lastIndexOf('.'));
            var refusal = assertThrows(SignetException.InvalidObject.class, () -> verifier.verify(forged));
            assertEquals("SIGNATURE_INVALID", refusal.reason());
        }
    }

    @Test
    void theVerifierReadsJsonAsTheServerDoes() {
        Verifier verifier = signet.verifier("sessions", API);
        String many = IntStream.range(0, 4096).mapToObj(n -> ",\"" + n + "\":0").collect(Collectors.joining());
        List<String> values = List.of("1", "-0", "01", "1.", "TRUE", "'a'", "\"\\'\"", "\"\\u+123\"", "\"\t\"", "[1,]",
            "{\"a\":1,\"a\":1}", "{\"\\udc00\":1}", "1}{", "1" + many, "18446744073709551616",
            "[".repeat(63) + "]".repeat(63), "[".repeat(64) + "]".repeat(64));
        for (String value : values) {
            String claims = "{\"aud\":\"api\",\"exp\":1e10,\"x\":" + value + "}";
            String jwt = signet.sign("sessions", claims.getBytes(StandardCharsets.UTF_8)).object();
            assertEquals(verdict(() -> signet.verifyJwt("sessions", jwt, API)), verdict(() -> verifier.verify(jwt)),
                value);
        }
    }

    @Test
    void aNumberThatOlderGsonCannotReadIsRefusedOnlyThere() {
        String claims = "{\"aud\":\"api\",\"exp\":1e10,\"x\":184467440737095516160}";
        String jwt = signet.sign("sessions", claims.getBytes(StandardCharsets.UTF_8)).object();
        boolean oldest = Gson.class.getProtectionDomain().getCodeSource().getLocation().getPath()
            .contains("gson-2.11.");
        Object expected = oldest ? "MALFORMED" : signet.verifyJwt("sessions", jwt, API);
        assertEquals(expected, verdict(() -> signet.verifier("sessions", API).verify(jwt)));
    }

    @Test
    void aVerifierThatCannotWorkIsRefused() {
        signet.createKey("lattice", "ML-DSA-44");
        refused("ML-DSA-44", () -> signet.verifier("lattice", API));
        refused("nested", () -> signet.verifier("sessions", JwtChecks.builder().decryptionKey("cards").build()));
        refused("negative", () -> signet.verifier("sessions", API, Duration.ofSeconds(-1)));
        refused("null", () -> signet.verifier("sessions", API).verify(null));
        var tooMany = JwtChecks.builder().claim("a", Collections.nCopies(257, "x").toArray(String[]::new)).build();
        assertEquals("LIMIT_EXCEEDED", verdict(() -> signet.verifier("sessions", tooMany)));
    }

    @Test
    void mistakesInConnectingAreNamed() {
        refused("\"127.0.0.1:1\"", () -> Signet.builder("grpcs://ann:a/b,c@d@127.0.0.1:1/x"));
        refused("\"localhost:PORT\"", () -> Signet.builder("https://localhost"));
        refused("negative", () -> Signet.builder(SERVER.address()).retryTime(Duration.ofSeconds(-1)));
        try (Signet stranger = Signet.builder(SERVER.address()).token("wrong").build()) {
            assertThrows(SignetException.Access.class, () -> stranger.verifier("sessions", API));
        }
    }

    private static Object verdict(Supplier<?> call) {
        try {
            return call.get();
        } catch (SignetException e) {
            return e.reason();
        }
    }

    private static void refused(String word, Executable call) {
        String message = assertThrows(SignetException.Request.class, call).getMessage();
        assertTrue(message.contains(word), message);
    }
}
