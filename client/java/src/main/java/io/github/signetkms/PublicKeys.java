package io.github.signetkms;

import io.github.signetkms.v1.GetPublicKeysResponse;
import java.time.Duration;
import java.util.List;
import java.util.Optional;

/**
 * The published versions of a key, with the primary first. {@code jwks} is their JWK Set as JSON text, which may be
 * cached for {@code maxAge}. {@code issuer} and {@code type} are those of the key's token profile.
 */
public record PublicKeys(
    String jwks, List<Version> keys, Duration maxAge, String algorithm,
    Optional<String> issuer, Optional<String> type) {

    /** One public key, as the JSON text of a JWK and in PEM. */
    public record Version(int version, String kid, String jwk, String pem) { }

    static PublicKeys from(GetPublicKeysResponse answer) {
        List<Version> keys = answer.getKeysList().stream()
            .map(key -> new Version(key.getVersion(), key.getKid(), key.getJwk(), key.getPem())).toList();
        Duration maxAge = Duration.ofSeconds(answer.getMaxAge().getSeconds(), answer.getMaxAge().getNanos());
        return new PublicKeys(answer.getJwks(), keys, maxAge, answer.getAlgorithm(),
            ifSet(answer.getIssuer()), ifSet(answer.getType()));
    }

    private static Optional<String> ifSet(String text) {
        return text.isEmpty() ? Optional.empty() : Optional.of(text);
    }
}
