package io.github.signetkms;

import com.google.protobuf.ByteString;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;

/** Checks of arguments. On the wire an empty value means "no check", so none may get there by accident. */
final class Require {
    private Require() { }

    static void that(boolean holds, String otherwise) {
        if (!holds) {
            throw SignetException.invalid(otherwise);
        }
    }

    static <T> T present(String what, T value) {
        that(value != null, what + " must not be null");
        return value;
    }

    static String text(String what, String value) {
        that(!present(what, value).isEmpty(), what + " must not be empty");
        // Protobuf would send "?" for half a surrogate pair.
        that(StandardCharsets.UTF_8.newEncoder().canEncode(value), what + " must be valid Unicode");
        return value;
    }

    static List<String> texts(String what, String... values) {
        that(present(what, values).length > 0, what + " must not be empty");
        return Arrays.stream(values).map(value -> text("each of " + what, value)).toList();
    }

    static ByteString bytes(String what, byte[] value) {
        return ByteString.copyFrom(present(what, value));
    }

    static ByteString aad(byte[] value) {
        that(present("the associated data", value).length > 0, "the associated data must not be empty");
        return ByteString.copyFrom(value);
    }

    static Duration positive(String what, Duration value) {
        that(present(what, value).compareTo(Duration.ZERO) > 0, what + " must be positive");
        return value;
    }

    static Duration notNegative(String what, Duration value) {
        that(!present(what, value).isNegative(), what + " must not be negative");
        return value;
    }

    static com.google.protobuf.Duration duration(String what, Duration value) {
        notNegative(what, value);
        return com.google.protobuf.Duration.newBuilder()
            .setSeconds(value.getSeconds()).setNanos(value.getNano()).build();
    }
}
