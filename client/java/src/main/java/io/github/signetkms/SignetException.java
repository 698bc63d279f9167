package io.github.signetkms;

import com.google.protobuf.Any;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.rpc.RetryInfo;
import io.github.signetkms.v1.OperationError;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.protobuf.StatusProto;
import java.nio.channels.ClosedChannelException;
import java.time.Duration;
import java.util.Optional;

/**
 * Any failure: a refusal by the server, a server out of reach, or an argument that cannot be sent. Each is of one of
 * four kinds, which say what a caller can do about it.
 */
public abstract sealed class SignetException extends RuntimeException {
    private static final long serialVersionUID = 1L;
    private static final Metadata.Key<String> REASON =
        Metadata.Key.of("signet-reason", Metadata.ASCII_STRING_MARSHALLER);

    private final Status.Code code;
    private final String reason;
    private final Duration retryDelay;

    private SignetException(Status.Code code, String reason, String message, Duration retryDelay, Throwable cause) {
        super(message, cause);
        this.code = code;
        this.reason = reason;
        this.retryDelay = retryDelay;
    }

    /** Returns the stable cause, such as {@code SIGNATURE_INVALID}. */
    public String reason() {
        return reason;
    }

    public Status.Code code() {
        return code;
    }

    /** Returns how long to wait before trying again, if the server said. */
    public Optional<Duration> retryDelay() {
        return Optional.ofNullable(retryDelay);
    }

    @Override
    public String toString() {
        return super.toString() + " (" + reason + ")";
    }

    /** Reads a failure of the generated stub. */
    public static SignetException from(StatusRuntimeException failure) {
        Status status = failure.getStatus();
        Throwable cause = status.getCause();
        // gRPC reports a connection that closes under a write as UNKNOWN.
        boolean lost = status.getCode() == Status.Code.UNKNOWN && cause instanceof ClosedChannelException;
        Status.Code code = lost ? Status.Code.UNAVAILABLE : status.getCode();
        String reason = Optional.ofNullable(failure.getTrailers()).map(all -> all.get(REASON)).orElse("");
        String message = Optional.ofNullable(status.getDescription()).orElse(code.name());
        if (cause != null) {
            // Netty appends its pipeline to the description, and wraps what really went wrong.
            while (cause.getCause() != null) {
                cause = cause.getCause();
            }
            message = message.lines().findFirst().orElse("") + ": " + cause;
        }
        return of(code, reason, message, retryDelayOf(failure), failure);
    }

    static SignetException from(OperationError error) {
        Duration delay = error.hasRetryDelay() ? duration(error.getRetryDelay()) : null;
        Status.Code code = Status.fromCodeValue(error.getCode()).getCode();
        return of(code, error.getReason(), error.getMessage(), delay, null);
    }

    static SignetException invalid(String message) {
        return of(Status.Code.INVALID_ARGUMENT, "INVALID_REQUEST", message);
    }

    static SignetException internal(String message) {
        return of(Status.Code.INTERNAL, "INTERNAL", message);
    }

    /** A refusal of a token in this process, as the server would have stated it. */
    static SignetException refusal(String reason, String message) {
        return of(Status.Code.INVALID_ARGUMENT, reason, message);
    }

    static SignetException malformed(String message) {
        return refusal("MALFORMED", message);
    }

    static SignetException interrupted() {
        Thread.currentThread().interrupt();
        return of(Status.Code.CANCELLED, "CANCELED", "the thread was interrupted");
    }

    /** Returns a copy to throw, for a failure that many threads share. */
    SignetException again() {
        return of(code, reason, getMessage(), retryDelay, this);
    }

    static SignetException of(Status.Code code, String reason, String message) {
        return of(code, reason, message, null, null);
    }

    private static SignetException of(Status.Code code, String given, String message, Duration delay, Throwable cause) {
        String reason = given.isEmpty() ? reasonOf(code) : given;
        return switch (reason) {
            // With UNIMPLEMENTED, it is the server that is too old.
            case "UNSUPPORTED" -> code == Status.Code.UNIMPLEMENTED
                ? new Request(code, reason, message, delay, cause)
                : new InvalidObject(code, reason, message, delay, cause);
            case "MALFORMED", "SIGNATURE_INVALID", "DECRYPTION_FAILED", "ALGORITHM_MISMATCH", "UNSECURED",
                "UNKNOWN_CRITICAL", "UNKNOWN_KEY_ID", "LIMIT_EXCEEDED", "TOKEN_EXPIRED", "TOKEN_NOT_YET_VALID",
                "CLAIM_MISMATCH", "UNTRUSTED", "KEY_DISABLED" -> new InvalidObject(code, reason, message, delay, cause);
            case "UNAUTHENTICATED", "PERMISSION_DENIED" -> new Access(code, reason, message, delay, cause);
            case "INVALID_REQUEST", "INVALID_KEY", "WRONG_PASSPHRASE", "KEY_NOT_FOUND", "KEY_EXISTS", "NOT_ALLOWED",
                "CONFLICT" -> new Request(code, reason, message, delay, cause);
            default -> new Temporary(code, reason, message, delay, cause);
        };
    }

    private static Duration retryDelayOf(StatusRuntimeException failure) {
        try {
            for (Any detail : StatusProto.fromStatusAndTrailers(failure.getStatus(), failure.getTrailers())
                .getDetailsList()) {
                if (detail.is(RetryInfo.class)) {
                    return duration(detail.unpack(RetryInfo.class).getRetryDelay());
                }
            }
            return null;
        } catch (InvalidProtocolBufferException | IllegalArgumentException e) {
            // Details that cannot be read must not hide the failure itself.
            return null;
        }
    }

    private static Duration duration(com.google.protobuf.Duration delay) {
        return Duration.ofSeconds(delay.getSeconds(), delay.getNanos());
    }

    private static String reasonOf(Status.Code code) {
        return switch (code) {
            case UNAVAILABLE, UNAUTHENTICATED, PERMISSION_DENIED, DEADLINE_EXCEEDED -> code.name();
            case RESOURCE_EXHAUSTED -> "OVERLOADED";
            case UNIMPLEMENTED -> "UNSUPPORTED";
            case CANCELLED -> "CANCELED";
            default -> "INTERNAL";
        };
    }

    /** The token or ciphertext is bad, or its version is out of use. */
    public static final class InvalidObject extends SignetException {
        private static final long serialVersionUID = 1L;

        private InvalidObject(Status.Code code, String reason, String message, Duration delay, Throwable cause) {
            super(code, reason, message, delay, cause);
        }
    }

    /** The caller's own credential or grant is bad. */
    public static final class Access extends SignetException {
        private static final long serialVersionUID = 1L;

        private Access(Status.Code code, String reason, String message, Duration delay, Throwable cause) {
            super(code, reason, message, delay, cause);
        }
    }

    /** The request is wrong, or the key does not allow it. */
    public static final class Request extends SignetException {
        private static final long serialVersionUID = 1L;

        private Request(Status.Code code, String reason, String message, Duration delay, Throwable cause) {
            super(code, reason, message, delay, cause);
        }
    }

    /** Nothing is known about the object. Try again later. */
    public static final class Temporary extends SignetException {
        private static final long serialVersionUID = 1L;

        private Temporary(Status.Code code, String reason, String message, Duration delay, Throwable cause) {
            super(code, reason, message, delay, cause);
        }
    }
}
