package io.github.signetkms;

/** A new key, with its primary version. */
public record CreatedKey(String name, String algorithm, int version, String kid) { }
