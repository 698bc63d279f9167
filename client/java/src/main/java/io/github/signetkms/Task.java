package io.github.signetkms;

import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import io.github.signetkms.v1.DecryptRequest;
import io.github.signetkms.v1.EncryptRequest;
import io.github.signetkms.v1.GenerateDataKeyRequest;
import io.github.signetkms.v1.Operation;
import io.github.signetkms.v1.Result;
import io.github.signetkms.v1.RewrapRequest;
import io.github.signetkms.v1.SignJWTRequest;
import io.github.signetkms.v1.SignRequest;
import io.github.signetkms.v1.SignetServiceGrpc;
import io.github.signetkms.v1.VerifiedSignature;
import io.github.signetkms.v1.VerifyJWTRequest;
import io.github.signetkms.v1.VerifyRequest;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import java.time.Duration;
import java.util.Map;
import java.util.function.Function;

/** A request and the reading of its answer. Single calls and batches share it, so that they check the same things. */
record Task<Q extends Message, R extends Message, T>(
    MethodDescriptor<Q, R> method, String field, Q request, Function<Result, R> pick, Function<R, T> read) {

    T run(Signet signet) {
        return read.apply(signet.call(method, request));
    }

    Operation operation() {
        return Operation.newBuilder().setField(Operation.getDescriptor().findFieldByName(field), request).build();
    }

    T outcome(Result result) {
        if (result.hasError()) {
            throw SignetException.from(result.getError());
        }
        FieldDescriptor expected = Result.getDescriptor().findFieldByName(field);
        if (!result.hasField(expected)) {
            throw SignetException.internal("the server's answer is not one to this operation");
        }
        return read.apply(pick.apply(result));
    }

    static Task<?, ?, Written> sign(String key, byte[] payload) {
        var request = SignRequest.newBuilder().setKey(name(key)).setPayload(Require.bytes("the payload", payload));
        return new Task<>(SignetServiceGrpc.getSignMethod(), "sign", request.build(), Result::getSign,
            answer -> new Written(answer.getJws(), answer.getVersion(), answer.getKid()));
    }

    static Task<?, ?, Opened> verify(String key, String jws) {
        var request = VerifyRequest.newBuilder().setKey(name(key)).setJws(Require.present("the JWS", jws));
        return new Task<>(SignetServiceGrpc.getVerifyMethod(), "verify", request.build(), Result::getVerify, answer -> {
            if (answer.getSignaturesCount() == 0) {
                throw SignetException.internal("the server's answer names no signature");
            }
            VerifiedSignature held = answer.getSignatures(0);
            byte[] payload = answer.getPayload().toByteArray();
            return new Opened(payload, held.getProtectedHeader(), held.getVersion(), held.getKid());
        });
    }

    static Task<?, ?, Written> encrypt(String key, byte[] plaintext, Binding binding) {
        var request = EncryptRequest.newBuilder()
            .setKey(name(key)).setPlaintext(Require.bytes("the plaintext", plaintext))
            .setAad(Require.present("the binding", binding).aad).setContext(binding.context);
        return new Task<>(SignetServiceGrpc.getEncryptMethod(), "encrypt", request.build(), Result::getEncrypt,
            answer -> new Written(answer.getJwe(), answer.getVersion(), answer.getKid()));
    }

    static Task<?, ?, Opened> decrypt(String key, String jwe, Binding binding) {
        var request = DecryptRequest.newBuilder().setKey(name(key)).setJwe(Require.present("the JWE", jwe))
            .setAad(Require.present("the binding", binding).aad).setContext(binding.context);
        return new Task<>(SignetServiceGrpc.getDecryptMethod(), "decrypt", request.build(), Result::getDecrypt,
            answer -> new Opened(answer.getPlaintext().toByteArray(),
                answer.getProtectedHeader(), answer.getVersion(), answer.getKid()));
    }

    /** An empty destination means the same key. */
    static Task<?, ?, Written> rewrap(String key, String jwe, String destination, Binding binding) {
        var request = RewrapRequest.newBuilder()
            .setKey(name(key)).setJwe(Require.present("the JWE", jwe)).setDestinationKey(destination)
            .setAad(Require.present("the binding", binding).aad).setContext(binding.context);
        return new Task<>(SignetServiceGrpc.getRewrapMethod(), "rewrap", request.build(), Result::getRewrap,
            answer -> new Written(answer.getJwe(), answer.getVersion(), answer.getKid()));
    }

    static Task<?, ?, DataKey> generateDataKey(String key, int size, Binding binding) {
        Require.that(size > 0, "the size must be positive");
        var request = GenerateDataKeyRequest.newBuilder().setKey(name(key)).setSize(size)
            .setAad(Require.present("the binding", binding).aad).setContext(binding.context);
        return new Task<>(SignetServiceGrpc.getGenerateDataKeyMethod(), "generate_data_key", request.build(),
            Result::getGenerateDataKey, answer -> new DataKey(answer.getPlaintext().toByteArray(),
                answer.getJwe(), answer.getVersion(), answer.getKid()));
    }

    /** A null lifetime leaves it to the server. */
    static Task<?, ?, Written> signJwt(String key, Map<String, ?> claims, Duration ttl) {
        var request = SignJWTRequest.newBuilder().setKey(name(key)).setClaims(Json.write(claims));
        if (ttl != null) {
            request.setTtl(Require.duration("the lifetime", ttl));
        }
        return new Task<>(SignetServiceGrpc.getSignJWTMethod(), "sign_jwt", request.build(), Result::getSignJwt,
            answer -> new Written(answer.getJwt(), answer.getVersion(), answer.getKid()));
    }

    static Task<?, ?, VerifiedJwt> verifyJwt(String key, String jwt, JwtChecks checks) {
        VerifyJWTRequest request = Require.present("the checks", checks).request()
            .setKey(name(key)).setJwt(Require.present("the JWT", jwt)).build();
        return new Task<>(SignetServiceGrpc.getVerifyJWTMethod(), "verify_jwt", request, Result::getVerifyJwt,
            answer -> {
                if (answer.getRequiredClaimsChecked() != request.getRequiredClaimsCount()) {
                    throw SignetException.of(
                        Status.Code.UNIMPLEMENTED, "UNSUPPORTED", "the server is too old to check required claims");
                }
                String claims = answer.getClaims();
                return new VerifiedJwt(Json.read(claims), claims, answer.getVersion(), answer.getKid());
            });
    }

    static String name(String key) {
        return Require.text("the key's name", key);
    }
}
