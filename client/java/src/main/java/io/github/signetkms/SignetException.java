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

/** Any failure: a refusal by the server, a server out of reach, or an argument that cannot be sent. */
public final class SignetException extends RuntimeException {
    private static final long serialVersionUID = 1L;
    private static final Metadata.Key<String> REASON =
        Metadata.Key.of("signet-reason", Metadata.ASCII_STRING_MARSHALLER);

    private final Status.Code code;
    private final String reason;
    private final Duration retryDelay;

    SignetException(Status.Code code, String reason, String message) {
        this(code, reason, message, null, null);
    }

    private SignetException(Status.Code code, String reason, String message, Duration retryDelay, Throwable cause) {
        super(message, cause);
        this.code = code;
        this.reason = reason.isEmpty() ? reasonOf(code) : reason;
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
        return new SignetException(code, reason, message, retryDelayOf(failure), failure);
    }

    static SignetException from(OperationError error) {
        Duration delay = error.hasRetryDelay() ? duration(error.getRetryDelay()) : null;
        Status.Code code = Status.fromCodeValue(error.getCode()).getCode();
        return new SignetException(code, error.getReason(), error.getMessage(), delay, null);
    }

    static SignetException invalid(String message) {
        return new SignetException(Status.Code.INVALID_ARGUMENT, "INVALID_REQUEST", message);
    }

    static SignetException internal(String message) {
        return new SignetException(Status.Code.INTERNAL, "INTERNAL", message);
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
}
