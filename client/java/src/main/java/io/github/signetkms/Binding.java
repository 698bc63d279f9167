package io.github.signetkms;

import com.google.protobuf.ByteString;

/** What a ciphertext is bound to, for code that has used a derived key of Vault's Transit. */
public final class Binding {
    static final Binding NONE = new Binding(ByteString.EMPTY, ByteString.EMPTY);

    final ByteString context;
    final ByteString aad;

    private Binding(ByteString context, ByteString aad) {
        this.context = context;
        this.aad = aad;
    }

    /** Binds to what Transit calls the context, not in base64. */
    public static Binding context(byte[] context) {
        Require.that(Require.present("the context", context).length > 0, "the context must not be empty");
        return new Binding(ByteString.copyFrom(context), ByteString.EMPTY);
    }

    /** Binds to associated data as well. */
    public Binding aad(byte[] value) {
        return new Binding(context, Require.aad(value));
    }
}
