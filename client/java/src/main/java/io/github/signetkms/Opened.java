package io.github.signetkms;

/** An authenticated payload or plaintext, with its header as JSON text and the version of the key that held. */
public record Opened(byte[] payload, String protectedHeader, int version, String kid) { }
