package io.github.signetkms;

import io.github.signetkms.v1.BatchRequest;
import io.github.signetkms.v1.Result;
import io.github.signetkms.v1.SignetServiceGrpc;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;

/**
 * Operations that are sent in one call, up to 1,000 by default. Each method queues the one of the same name in
 * {@link Signet}. A batch is for one thread.
 */
public final class Batch {
    private final Signet signet;
    private final List<Item<?>> queued = new ArrayList<>();

    Batch(Signet signet) {
        this.signet = signet;
    }

    public Item<Written> sign(String key, byte[] payload) {
        return add(() -> Task.sign(key, payload));
    }

    public Item<Opened> verify(String key, String jws) {
        return add(() -> Task.verify(key, jws));
    }

    public Item<Written> encrypt(String key, byte[] plaintext) {
        return add(() -> Task.encrypt(key, plaintext, Binding.NONE));
    }

    public Item<Written> encrypt(String key, byte[] plaintext, byte[] aad) {
        return add(() -> Task.encrypt(key, plaintext, Binding.NONE.aad(aad)));
    }

    public Item<Written> encrypt(String key, byte[] plaintext, Binding binding) {
        return add(() -> Task.encrypt(key, plaintext, binding));
    }

    public Item<Opened> decrypt(String key, String jwe) {
        return add(() -> Task.decrypt(key, jwe, Binding.NONE));
    }

    public Item<Opened> decrypt(String key, String jwe, byte[] aad) {
        return add(() -> Task.decrypt(key, jwe, Binding.NONE.aad(aad)));
    }

    public Item<Opened> decrypt(String key, String jwe, Binding binding) {
        return add(() -> Task.decrypt(key, jwe, binding));
    }

    public Item<Written> rewrap(String key, String jwe) {
        return add(() -> Task.rewrap(key, jwe, "", Binding.NONE));
    }

    public Item<Written> rewrap(String key, String jwe, byte[] aad) {
        return add(() -> Task.rewrap(key, jwe, "", Binding.NONE.aad(aad)));
    }

    public Item<Written> rewrap(String key, String jwe, Binding binding) {
        return add(() -> Task.rewrap(key, jwe, "", binding));
    }

    public Item<Written> rewrapTo(String key, String jwe, String destination) {
        return add(() -> Task.rewrap(key, jwe, Task.name(destination), Binding.NONE));
    }

    public Item<Written> rewrapTo(String key, String jwe, String destination, Binding binding) {
        return add(() -> Task.rewrap(key, jwe, Task.name(destination), binding));
    }

    public Item<DataKey> generateDataKey(String key) {
        return add(() -> Task.generateDataKey(key, DataKey.DEFAULT_SIZE, Binding.NONE));
    }

    public Item<DataKey> generateDataKey(String key, int size) {
        return add(() -> Task.generateDataKey(key, size, Binding.NONE));
    }

    public Item<DataKey> generateDataKey(String key, int size, byte[] aad) {
        return add(() -> Task.generateDataKey(key, size, Binding.NONE.aad(aad)));
    }

    public Item<DataKey> generateDataKey(String key, int size, Binding binding) {
        return add(() -> Task.generateDataKey(key, size, binding));
    }

    public Item<Written> signJwt(String key, Map<String, ?> claims) {
        return add(() -> Task.signJwt(key, claims, null));
    }

    public Item<Written> signJwt(String key, Map<String, ?> claims, Duration ttl) {
        return add(() -> Task.signJwt(key, claims, Require.positive("the lifetime", ttl)));
    }

    public Item<VerifiedJwt> verifyJwt(String key, String jwt, JwtChecks checks) {
        return add(() -> Task.verifyJwt(key, jwt, checks));
    }

    /**
     * Sends what is queued, and leaves the batch empty. It throws if the whole call fails, and every item then has
     * that error too. That it returns says nothing about any one operation: ask its item.
     */
    public void run() {
        List<Item<?>> items = List.copyOf(queued);
        queued.clear();
        if (items.isEmpty()) {
            return;
        }
        BatchRequest.Builder request = BatchRequest.newBuilder();
        items.forEach(item -> request.addOperations(item.task.operation()));
        try {
            List<Result> results = signet.call(SignetServiceGrpc.getBatchMethod(), request.build()).getResultsList();
            if (results.size() != items.size()) {
                throw SignetException.internal("the server's answer does not have one result for each operation");
            }
            for (int i = 0; i < items.size(); i++) {
                items.get(i).settle(results.get(i));
            }
        } catch (SignetException e) {
            for (Item<?> item : items) {
                item.error = e;
            }
            throw e;
        }
    }

    // One bad argument fails its own item, and not the loop that fills the batch.
    private <T> Item<T> add(Supplier<Task<?, ?, T>> task) {
        Item<T> item = new Item<>();
        try {
            item.task = task.get();
            queued.add(item);
        } catch (SignetException e) {
            item.error = e;
        }
        return item;
    }

    /** The outcome of one operation, once its batch has run. */
    public static final class Item<T> {
        private Task<?, ?, T> task;
        private T value;
        private SignetException error;

        private Item() { }

        /** Returns the answer, or throws this operation's own error. */
        public T get() {
            return Optional.ofNullable(value).orElseThrow(() -> error().orElseThrow());
        }

        /** Is empty only if the operation has succeeded. */
        public Optional<SignetException> error() {
            if (value == null && error == null) {
                return Optional.of(SignetException.invalid("the batch has not been run"));
            }
            return Optional.ofNullable(error);
        }

        private void settle(Result result) {
            try {
                value = task.outcome(result);
            } catch (SignetException e) {
                error = e;
            }
        }
    }
}
