package io.github.signetkms;

/** A secret to use and forget, and the JWE to store in its place. {@link Signet#decrypt} gets the secret back. */
public record DataKey(byte[] plaintext, String object, int version, String kid) {
    static final int DEFAULT_SIZE = 32;
}
