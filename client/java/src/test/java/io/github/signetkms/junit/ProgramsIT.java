package io.github.signetkms.junit;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.github.signetkms.Signet;
import java.io.File;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyStore;
import java.util.ArrayList;
import java.util.Base64;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.io.TempDir;

/** Runs {@link Program} with the dependencies that Maven chose for each project in src/test/programs. */
class ProgramsIT {
    @RegisterExtension
    static final SignetExtension PLAIN = SignetExtension.withKeys(Path.of("src/test/resources/keys.yaml"));

    @TempDir
    static Path folder;

    private static Process tls;
    private static String address;
    private static String token;
    private static Path certificate;

    @BeforeAll
    static void startTlsServer() throws Exception {
        Path store = folder.resolve("store.p12");
        jdk("keytool", "-genkeypair", "-keyalg", "EC", "-alias", "server", "-dname", "CN=test",
            "-ext", "san=ip:127.0.0.1", "-keystore", store.toString(), "-storepass", "password");
        KeyStore keys = KeyStore.getInstance(store.toFile(), "password".toCharArray());
        certificate = pem("cert.pem", "CERTIFICATE", keys.getCertificate("server").getEncoded());
        Path key = pem("key.pem", "PRIVATE KEY", keys.getKey("server", "password".toCharArray()).getEncoded());
        try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"))) {
            address = "127.0.0.1:" + free.getLocalPort();
        }
        Path data = folder.resolve("data");
        ProcessBuilder server = new ProcessBuilder(System.getenv("SIGNET_BINARY"), "serve", "--listen", address,
            "--http-listen", "off", "--data-dir", data.toString(), "--log-level", "error",
            "--tls-cert-file", certificate.toString(), "--tls-key-file", key.toString());
        server.environment().clear();
        tls = server.redirectError(ProcessBuilder.Redirect.INHERIT).start();
        Path admin = data.resolve("admin.token");
        for (int i = 0; i < 600 && tls.isAlive() && admin.toFile().length() == 0; i++) {
            Thread.sleep(100);
        }
        token = Files.readString(admin).strip();
        try (Signet signet = Signet.builder(address).token(token).caFile(certificate).build()) {
            signet.createKey("sessions", "ES256");
        }
    }

    @AfterAll
    static void stopTlsServer() throws InterruptedException {
        if (tls != null) {
            tls.destroyForcibly().waitFor();
        }
    }

    @Test
    void connectsBesideAnOldGrpcNetty() throws Exception {
        connects("netty");
    }

    @Test
    void connectsBesideGrpcNettyShadedWithTheBom() throws Exception {
        connects("shaded");
    }

    @Test
    void connectsUnderSpringBoot35() throws Exception {
        String output = connects("boot35");
        assertTrue(output.contains("local ann"), output);
    }

    @Test
    void connectsUnderSpringBoot4() throws Exception {
        String output = connects("boot4");
        assertTrue(output.contains("local ann"), output);
    }

    @Test
    void anOldGsonIsRefusedWhenTheVerifierIsMade() throws Exception {
        String output = connects("boot33");
        assertTrue(output.matches("(?s).*no verifier: [^\\n]*Gson 2\\.11.*"), output);
    }

    private static String connects(String project) throws Exception {
        String classpath = "target/test-classes" + File.pathSeparator
            + Files.readString(Path.of("target/programs", project));
        String output = jdk("java", "-XX:TieredStopAtLevel=1", "-cp", classpath, Program.class.getName(),
            PLAIN.address(), PLAIN.token(), address, token, certificate.toString());
        assertTrue(output.contains("plaintext ann") && output.contains("TLS ann"), output);
        return output;
    }

    private static String jdk(String tool, String... arguments) throws Exception {
        List<String> command = new ArrayList<>(List.of(arguments));
        command.add(0, Path.of(System.getProperty("java.home"), "bin", tool).toString());
        Path output = Files.createTempFile(folder, tool, ".log");
        Process process = new ProcessBuilder(command).redirectErrorStream(true).redirectOutput(output.toFile()).start();
        if (!process.waitFor(2, TimeUnit.MINUTES)) {
            process.destroyForcibly();
        }
        assertEquals(0, process.waitFor(), Files.readString(output));
        return Files.readString(output);
    }

    private static Path pem(String file, String label, byte[] der) throws Exception {
        return Files.writeString(folder.resolve(file), "-----BEGIN " + label + "-----\n"
            + Base64.getMimeEncoder().encodeToString(der) + "\n-----END " + label + "-----\n");
    }
}
