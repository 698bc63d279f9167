package io.github.signetkms.junit;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.github.signetkms.Signet;
import io.github.signetkms.SignetException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.io.TempDir;

class SignetExtensionIT {
    @RegisterExtension
    final SignetExtension server = new SignetExtension();

    @RepeatedTest(2)
    void eachTestHasItsOwnServer() {
        assertEquals(1, server.client().createKey("once", "ES256").version());
        server.stop();
        try (Signet signet = Signet.builder(server.address()).token(server.token()).retryTime(Duration.ZERO).build()) {
            assertThrows(SignetException.Temporary.class, () -> signet.publicKeys("once"));
        }
    }

    @Test
    void aFailureToStartIsExplained(@TempDir Path folder) throws IOException {
        Path keys = Files.writeString(folder.resolve("keys.yaml"), "keys: {a: {alg: NOPE}}");
        var failure = assertThrows(IOException.class, () -> SignetExtension.withKeys(keys).beforeEach(null));
        assertTrue(failure.getMessage().contains("NOPE"), failure.getMessage());
        failure = assertThrows(IOException.class, () -> new DevServer(folder.resolve("absent").toString(), List.of()));
        assertTrue(failure.getMessage().contains("SIGNET_BINARY"), failure.getMessage());
        assertThrows(IllegalStateException.class, new SignetExtension()::client);
    }
}
