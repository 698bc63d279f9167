package io.github.signetkms;

import io.grpc.CallCredentials;
import io.grpc.Metadata;
import io.grpc.Status;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.Callable;
import java.util.concurrent.Executor;

/** Sends a token with each call, asking for it anew every time. */
final class Bearer extends CallCredentials {
    private static final int MAX_FILE_SIZE = 4 << 20;
    private static final Metadata.Key<String> AUTHORIZATION =
        Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);

    private final String source;
    private final Callable<String> token;

    Bearer(String source, Callable<String> token) {
        this.source = source;
        this.token = token;
    }

    /** Reads a token as editors and shells save it: perhaps with a byte-order mark, or in UTF-16. */
    static String read(Path file) throws IOException {
        try (InputStream in = Files.newInputStream(file)) {
            byte[] data = in.readNBytes(MAX_FILE_SIZE);
            // The marks of UTF-16 are FE FF and FF FE, and UTF-8 has neither byte.
            boolean wide = data.length > 0 && (data[0] & 0xFE) == 0xFE;
            return new String(data, wide ? StandardCharsets.UTF_16 : StandardCharsets.UTF_8).replace("\uFEFF", "");
        }
    }

    @Override
    public void applyRequestMetadata(RequestInfo info, Executor executor, MetadataApplier applier) {
        executor.execute(() -> apply(applier));
    }

    private void apply(MetadataApplier applier) {
        String text;
        try {
            text = token.call();
        } catch (Exception e) {
            // Only the class is told, because a supplier's message may quote the token.
            fail(applier, "failed with " + e.getClass().getName());
            return;
        }
        if (text == null || !text.strip().matches("[!-~]+")) {
            fail(applier, "is empty, or has a space or a character that is not printable ASCII");
            return;
        }
        Metadata headers = new Metadata();
        headers.put(AUTHORIZATION, "Bearer " + text.strip());
        applier.apply(headers);
    }

    private void fail(MetadataApplier applier, String problem) {
        applier.fail(Status.UNAUTHENTICATED.withDescription(source + " " + problem));
    }

    // The oldest supported gRPC requires this method.
    @Override
    @SuppressWarnings("deprecation")
    public void thisUsesUnstableApi() { }
}
