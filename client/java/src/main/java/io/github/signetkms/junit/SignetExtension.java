package io.github.signetkms.junit;

import io.github.signetkms.Signet;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.BeforeEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/**
 * Runs {@code signet serve --dev} for JUnit 5. With {@code @RegisterExtension}, a static field gives a class one
 * server, and any other field gives each test its own. The program is $SIGNET_BINARY, or else "signet" on the path.
 */
public final class SignetExtension
    implements BeforeAllCallback, BeforeEachCallback, AfterEachCallback, AfterAllCallback {

    private final List<String> arguments;
    private DevServer server;
    // The class or test that started the server. A nested class must not stop its outer one's.
    private String owner;

    /** Serves no keys at first. */
    public SignetExtension() {
        this(List.of());
    }

    private SignetExtension(List<String> arguments) {
        this.arguments = arguments;
    }

    /** Serves the keys of a file, in the format of {@code signet key apply}. */
    public static SignetExtension withKeys(Path file) {
        return new SignetExtension(List.of("--keys", file.toString()));
    }

    /** Returns a client that may do anything. It is closed with the extension. */
    public Signet client() {
        return started().client;
    }

    public String address() {
        return started().address;
    }

    public String token() {
        return started().token;
    }

    /** Stops the server for good and leaves the client open, to test an outage. */
    public void stop() {
        started().stop();
    }

    @Override
    public void beforeAll(ExtensionContext context) throws IOException {
        beforeEach(context);
    }

    @Override
    public synchronized void beforeEach(ExtensionContext context) throws IOException {
        if (server == null) {
            String binary = System.getenv("SIGNET_BINARY");
            server = new DevServer(binary == null || binary.isEmpty() ? "signet" : binary, arguments);
            owner = context.getUniqueId();
        }
    }

    @Override
    public synchronized void afterEach(ExtensionContext context) {
        if (server != null && context.getUniqueId().equals(owner)) {
            server.client.close();
            server.stop();
            server = null;
        }
    }

    @Override
    public void afterAll(ExtensionContext context) {
        afterEach(context);
    }

    private synchronized DevServer started() {
        if (server == null) {
            throw new IllegalStateException("the server runs only during tests, in a field with @RegisterExtension");
        }
        return server;
    }
}
