package io.github.signetkms;

import io.github.signetkms.v1.CreateKeyRequest;
import java.time.Duration;
import java.util.function.Consumer;

/** What a new key is to be. It is immutable: each method returns a copy with one more option. */
public final class KeyOptions {
    private final CreateKeyRequest request;

    private KeyOptions(CreateKeyRequest request) {
        this.request = request;
    }

    /** Starts with the JOSE "alg", such as ES256 to sign or A256KW to encrypt. */
    public static KeyOptions algorithm(String name) {
        return new KeyOptions(CreateKeyRequest.getDefaultInstance())
            .with(key -> key.getSpecBuilder().setAlgorithm(Require.text("the algorithm", name)));
    }

    /** Sets the JOSE "enc" that an encryption key writes. The default is A256GCM. */
    public KeyOptions encryption(String name) {
        return with(key -> key.getSpecBuilder().setEncryption(Require.text("the encryption", name)));
    }

    /** Sets the curve of an ECDH-ES key. The default is P-256. */
    public KeyOptions curve(String name) {
        return with(key -> key.getSpecBuilder().setCurve(Require.text("the curve", name)));
    }

    /** Sets the size of an RSA key. The default is 2048. */
    public KeyOptions rsaBits(int bits) {
        Require.that(bits > 0, "the size must be positive");
        return with(key -> key.getSpecBuilder().setRsaBits(bits));
    }

    /** Names the configured provider that holds the private material. */
    public KeyOptions provider(String name) {
        return with(key -> key.getSpecBuilder().setProvider(Require.text("the provider", name)));
    }

    /** Makes the key rotate by itself. */
    public KeyOptions rotationPeriod(Duration period) {
        return with(key -> key.getPolicyBuilder().setRotationPeriod(Require.duration("the period", period)));
    }

    /** Sets the "iss" of every token. */
    public KeyOptions issuer(String issuer) {
        return with(key -> key.getPolicyBuilder().getProfileBuilder()
            .setIssuer(Require.text("the issuer", issuer)));
    }

    /** Sets all the values that a token's "aud" may have. */
    public KeyOptions audiences(String... audiences) {
        return with(key -> key.getPolicyBuilder().getProfileBuilder()
            .clearAudiences().addAllAudiences(Require.texts("the audiences", audiences)));
    }

    /** Sets the longest life of a token. */
    public KeyOptions maxTtl(Duration ttl) {
        return with(key -> key.getPolicyBuilder().getProfileBuilder()
            .setMaxTtl(Require.duration("the lifetime", ttl)));
    }

    CreateKeyRequest.Builder request() {
        return request.toBuilder();
    }

    private KeyOptions with(Consumer<CreateKeyRequest.Builder> change) {
        CreateKeyRequest.Builder copy = request();
        change.accept(copy);
        return new KeyOptions(copy.build());
    }
}
