package io.github.signetkms;

import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import io.github.signetkms.v1.GetPublicKeysRequest;
import io.github.signetkms.v1.KeyVersion;
import io.github.signetkms.v1.RotateKeyRequest;
import io.github.signetkms.v1.RotateKeyResponse;
import io.github.signetkms.v1.SignetServiceGrpc;
import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ChannelCredentials;
import io.grpc.ClientCall;
import io.grpc.ClientInterceptor;
import io.grpc.ClientInterceptors;
import io.grpc.Deadline;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.TlsChannelCredentials;
import io.grpc.stub.ClientCalls;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;

/**
 * A client of one Signet service. Make one and share it between threads. Every failure is a {@link SignetException}.
 *
 * <p>A call that finds the server unavailable is tried again. That is always safe: operations change nothing, and
 * each change carries a request ID that the server carries out once.
 */
public final class Signet implements AutoCloseable {
    private static final long FETCH_SECONDS = 5;
    private static final long FIRST_PAUSE_MILLIS = 50;
    private static final long LONGEST_PAUSE_MILLIS = 1000;

    private final ManagedChannel connection;
    private final Channel channel;
    private final long timeoutNanos;
    private final long retryNanos;

    private Signet(ManagedChannel connection, Bearer token, Duration timeout, Duration retryTime) {
        this.connection = connection;
        this.retryNanos = TimeUnit.NANOSECONDS.convert(retryTime);
        this.timeoutNanos = TimeUnit.NANOSECONDS.convert(timeout);
        this.channel = ClientInterceptors.intercept(connection, new ClientInterceptor() {
            @Override
            public <Q, R> ClientCall<Q, R> interceptCall(MethodDescriptor<Q, R> method, CallOptions own, Channel next) {
                CallOptions options = own.getDeadline() == null ? own.withDeadline(deadline()) : own;
                if (own.getCredentials() == null) {
                    options = options.withCallCredentials(token);
                }
                return next.newCall(method, options);
            }
        });
    }

    /** Starts a client of one or more HOST:PORT. Calls are spread over them, and over all addresses of each name. */
    public static Builder builder(String... addresses) {
        return new Builder(new Replicas(addresses));
    }

    public Written sign(String key, byte[] payload) {
        return Task.sign(key, payload).run(this);
    }

    /** Returns the payload if the key signed it, and otherwise throws. */
    public Opened verify(String key, String jws) {
        return Task.verify(key, jws).run(this);
    }

    public Written encrypt(String key, byte[] plaintext) {
        return Task.encrypt(key, plaintext, Binding.NONE).run(this);
    }

    /** Binds the result to associated data, such as a row's ID, which decrypt must then be given. */
    public Written encrypt(String key, byte[] plaintext, byte[] aad) {
        return Task.encrypt(key, plaintext, Binding.NONE.aad(aad)).run(this);
    }

    public Written encrypt(String key, byte[] plaintext, Binding binding) {
        return Task.encrypt(key, plaintext, binding).run(this);
    }

    public Opened decrypt(String key, String jwe) {
        return Task.decrypt(key, jwe, Binding.NONE).run(this);
    }

    public Opened decrypt(String key, String jwe, byte[] aad) {
        return Task.decrypt(key, jwe, Binding.NONE.aad(aad)).run(this);
    }

    public Opened decrypt(String key, String jwe, Binding binding) {
        return Task.decrypt(key, jwe, binding).run(this);
    }

    /** Encrypts an object again with the key's primary version, and keeps what it is bound to. */
    public Written rewrap(String key, String jwe) {
        return Task.rewrap(key, jwe, "", Binding.NONE).run(this);
    }

    /** Also requires that the object is bound to this associated data. */
    public Written rewrap(String key, String jwe, byte[] aad) {
        return Task.rewrap(key, jwe, "", Binding.NONE.aad(aad)).run(this);
    }

    public Written rewrap(String key, String jwe, Binding binding) {
        return Task.rewrap(key, jwe, "", binding).run(this);
    }

    /** Moves an object to another key. */
    public Written rewrapTo(String key, String jwe, String destination) {
        return Task.rewrap(key, jwe, Task.name(destination), Binding.NONE).run(this);
    }

    public Written rewrapTo(String key, String jwe, String destination, Binding binding) {
        return Task.rewrap(key, jwe, Task.name(destination), binding).run(this);
    }

    /** Returns 32 random bytes, and their JWE under the key. */
    public DataKey generateDataKey(String key) {
        return Task.generateDataKey(key, DataKey.DEFAULT_SIZE, Binding.NONE).run(this);
    }

    /** The size is in bytes, from 16 to 1,024. */
    public DataKey generateDataKey(String key, int size) {
        return Task.generateDataKey(key, size, Binding.NONE).run(this);
    }

    public DataKey generateDataKey(String key, int size, byte[] aad) {
        return Task.generateDataKey(key, size, Binding.NONE.aad(aad)).run(this);
    }

    public DataKey generateDataKey(String key, int size, Binding binding) {
        return Task.generateDataKey(key, size, binding).run(this);
    }

    /** Signs the claims, adding "iat", "exp" and "jti" where absent. An Instant or a Date is written as seconds. */
    public Written signJwt(String key, Map<String, ?> claims) {
        return Task.signJwt(key, claims, null).run(this);
    }

    /** Also says how long the token lives if the claims have no "exp". */
    public Written signJwt(String key, Map<String, ?> claims, Duration ttl) {
        return Task.signJwt(key, claims, Require.positive("the lifetime", ttl)).run(this);
    }

    public VerifiedJwt verifyJwt(String key, String jwt, JwtChecks checks) {
        return Task.verifyJwt(key, jwt, checks).run(this);
    }

    /**
     * Returns a verifier that checks the key's tokens in this process, and outlasts an outage by an hour. It fetches
     * the public keys before it returns, so that a wrong name or grant shows at once.
     */
    public Verifier verifier(String key, JwtChecks checks) {
        return verifier(key, checks, Duration.ofHours(1));
    }

    /** Also says how long past their max-age the public keys are used during an outage. */
    public Verifier verifier(String key, JwtChecks checks, Duration maxStale) {
        ClaimRules rules = new ClaimRules(Require.present("the checks", checks).request().build());
        Supplier<PublicKeys> fetch = () -> publicKeys(key, Deadline.after(FETCH_SECONDS, TimeUnit.SECONDS));
        return new Verifier(rules, new KeyCache(() -> KeySet.fetch(fetch),
            Require.notNegative("the longest staleness", maxStale), System::nanoTime));
    }

    /** Returns the published versions of an asymmetric key. */
    public PublicKeys publicKeys(String key) {
        return publicKeys(key, deadline());
    }

    private PublicKeys publicKeys(String key, Deadline deadline) {
        GetPublicKeysRequest request = GetPublicKeysRequest.newBuilder().setName(Task.name(key)).build();
        return PublicKeys.from(call(SignetServiceGrpc.getGetPublicKeysMethod(), request, deadline));
    }

    /** Creates a key for a JOSE algorithm, such as ES256 to sign or A256KW to encrypt. */
    public CreatedKey createKey(String key, String algorithm) {
        return createKey(key, KeyOptions.algorithm(algorithm));
    }

    public CreatedKey createKey(String key, KeyOptions options) {
        var request = Require.present("the options", options).request().setName(Task.name(key)).build();
        var made = call(SignetServiceGrpc.getCreateKeyMethod(), request).getKey();
        KeyVersion primary = made.getPrimary();
        return new CreatedKey(made.getName(), made.getSpec().getAlgorithm(), primary.getVersion(), primary.getKid());
    }

    public Rotation rotate(String key) {
        RotateKeyRequest request = RotateKeyRequest.newBuilder().setName(Task.name(key)).build();
        RotateKeyResponse answer = call(SignetServiceGrpc.getRotateKeyMethod(), request);
        KeyVersion primary = answer.getKey().getPrimary();
        Optional<Instant> scheduled = Optional.of(answer).filter(RotateKeyResponse::hasScheduledTime)
            .map(RotateKeyResponse::getScheduledTime).map(at -> Instant.ofEpochSecond(at.getSeconds(), at.getNanos()));
        return new Rotation(primary.getVersion(), primary.getKid(), scheduled, List.copyOf(answer.getWarningsList()));
    }

    public Batch batch() {
        return new Batch(this);
    }

    /** Makes any unary call of {@link SignetServiceGrpc}, with the retries, request ID and errors of the others. */
    public <Q extends Message, R> R call(MethodDescriptor<Q, R> method, Q request) {
        return call(method, request, deadline());
    }

    private <Q extends Message, R> R call(MethodDescriptor<Q, R> method, Q request, Deadline deadline) {
        Require.present("the method", method);
        Q identified = withRequestId(Require.present("the request", request));
        Deadline lastTry = deadline.minimum(Deadline.after(retryNanos, TimeUnit.NANOSECONDS));
        CallOptions options = CallOptions.DEFAULT.withDeadline(deadline);
        for (long pause = FIRST_PAUSE_MILLIS; true; pause = Math.min(2 * pause, LONGEST_PAUSE_MILLIS)) {
            try {
                return ClientCalls.blockingUnaryCall(channel, method, options, identified);
            } catch (StatusRuntimeException e) {
                SignetException failure = SignetException.from(e);
                long asked = failure.retryDelay().map(Duration::toMillis).orElse(0L);
                long wait = Math.max(asked, pause + ThreadLocalRandom.current().nextLong(pause / 2));
                if (failure.code() != Status.Code.UNAVAILABLE || connection.isShutdown()) {
                    throw failure;
                }
                // By itself gRPC would wait up to two minutes for a server that is back.
                connection.resetConnectBackoff();
                if (wait >= lastTry.timeRemaining(TimeUnit.MILLISECONDS)) {
                    throw failure;
                }
                sleep(wait);
            }
        }
    }

    /** Returns the generated stub, with the token and the default deadline. It does not retry: {@link #call} does. */
    public SignetServiceGrpc.SignetServiceBlockingStub stub() {
        return SignetServiceGrpc.newBlockingStub(channel);
    }

    /** Returns the channel of {@link #stub}, for asynchronous stubs. Give a long stream a deadline of its own. */
    public Channel channel() {
        return channel;
    }

    /** Ends the connections, and any call under way. */
    @Override
    public void close() {
        connection.shutdownNow();
    }

    private Deadline deadline() {
        return Deadline.after(timeoutNanos, TimeUnit.NANOSECONDS);
    }

    // A message's builder builds that same type.
    @SuppressWarnings("unchecked")
    private static <Q extends Message> Q withRequestId(Q request) {
        FieldDescriptor id = request.getDescriptorForType().findFieldByName("request_id");
        if (id == null || request.hasField(id)) {
            return request;
        }
        return (Q) request.toBuilder().setField(id, UUID.randomUUID().toString()).build();
    }

    private static void sleep(long millis) {
        try {
            Thread.sleep(millis);
        } catch (InterruptedException e) {
            throw SignetException.interrupted();
        }
    }

    /** Says how to connect. The default is plaintext to loopback, and otherwise TLS with the JVM's roots. */
    public static final class Builder {
        private final Replicas replicas;
        private Bearer token;
        private boolean tls;
        private boolean plaintext;
        private Path roots;
        private Path certificate;
        private Path privateKey;
        private Duration timeout = Duration.ofSeconds(30);
        private Duration retryTime = Duration.ofSeconds(10);

        private Builder(Replicas replicas) {
            this.replicas = replicas;
        }

        /** Authenticates with an API token or a JWT. White space around it is ignored. */
        public Builder token(String text) {
            Require.text("the token", text);
            token = new Bearer("the token", () -> text);
            return this;
        }

        /** Reads the token from a file, again for every call. */
        public Builder tokenFile(Path file) {
            Require.present("the token file", file);
            // The path is left out of errors, since it may be a token in the wrong place.
            token = new Bearer("the token file", () -> Bearer.read(file));
            return this;
        }

        /** Asks for the token for every call, from any thread. */
        public Builder tokenSupplier(Supplier<String> supplier) {
            token = new Bearer("the token supplier", Require.present("the token supplier", supplier)::get);
            return this;
        }

        /** Uses TLS even to loopback. */
        public Builder tls() {
            tls = true;
            return this;
        }

        /** Uses TLS, and trusts only the authorities in this PEM file. */
        public Builder caFile(Path file) {
            roots = Require.present("the CA file", file);
            return tls();
        }

        /** Uses mutual TLS. Both files are PEM, and the key is unencrypted PKCS #8. */
        public Builder clientCertificate(Path certificateFile, Path keyFile) {
            certificate = Require.present("the certificate file", certificateFile);
            privateKey = Require.present("the key file", keyFile);
            return tls();
        }

        /** Uses no TLS to an address that is not loopback, as when a sidecar encrypts the traffic. */
        public Builder plaintext() {
            plaintext = true;
            return this;
        }

        /** Sets the deadline of each call, with its retries. The default is 30 seconds. */
        public Builder timeout(Duration limit) {
            timeout = Require.positive("the timeout", limit);
            return this;
        }

        /** Sets how long an unavailable server is tried again. The default is 10 seconds, and zero means one try. */
        public Builder retryTime(Duration limit) {
            retryTime = Require.notNegative("the retry time", limit);
            return this;
        }

        /** Returns the client, which connects on first use. */
        public Signet build() {
            Require.that(!(tls && plaintext), "TLS and plaintext were both asked for");
            try {
                return new Signet(replicas.channel(transport())
                    .maxInboundMessageSize(Integer.MAX_VALUE).disableRetry().build(), token, timeout, retryTime);
            } catch (IOException | IllegalArgumentException e) {
                throw SignetException.invalid("the TLS files are not usable: " + e.getMessage());
            }
        }

        private ChannelCredentials transport() throws IOException {
            if (plaintext || !tls && replicas.areLoopback()) {
                return InsecureChannelCredentials.create();
            }
            TlsChannelCredentials.Builder secure = TlsChannelCredentials.newBuilder();
            if (roots != null) {
                secure.trustManager(roots.toFile());
            }
            if (certificate != null) {
                secure.keyManager(certificate.toFile(), privateKey.toFile());
            }
            return secure.build();
        }
    }
}
