package io.github.signetkms.junit;

import io.github.signetkms.JwtChecks;
import io.github.signetkms.Signet;
import io.github.signetkms.SignetException;
import io.github.signetkms.Verifier;
import java.nio.file.Path;
import java.util.Map;

/** A user's program, which {@link ProgramsIT} runs in a JVM of its own. */
final class Program {
    private Program() { }

    /** Takes the address and token of a plaintext server, then those of a TLS server, then its certificate. */
    public static void main(String[] args) {
        try (Signet plain = Signet.builder(args[0]).token(args[1]).build();
            Signet tls = Signet.builder(args[2]).token(args[3]).caFile(Path.of(args[4])).build()) {
            System.out.println("plaintext " + subject(plain));
            System.out.println("TLS " + subject(tls));
            verifyLocally(plain);
        }
    }

    private static void verifyLocally(Signet signet) {
        Verifier verifier;
        try {
            verifier = signet.verifier("sessions", JwtChecks.audience("api"));
        } catch (SignetException.Request e) {
            System.out.println("no verifier: " + e.getMessage());
            return;
        }
        String jwt = signet.signJwt("sessions", Map.of("sub", "ann", "aud", "api")).object();
        System.out.println("local " + verifier.verify(jwt).claims().get("sub"));
    }

    private static Object subject(Signet signet) {
        String jwt = signet.signJwt("sessions", Map.of("sub", "ann", "aud", "api")).object();
        return signet.verifyJwt("sessions", jwt, JwtChecks.audience("api")).claims().get("sub");
    }
}
