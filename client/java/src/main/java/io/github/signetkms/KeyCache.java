package io.github.signetkms;

import io.grpc.Status;
import java.time.Duration;
import java.util.EnumSet;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.function.LongSupplier;
import java.util.function.Supplier;

/**
 * Follows a key's public set. Fetches are shared and limited in rate, so no stream of tokens can turn into a stream
 * of calls. It runs nothing while it is not used. Times are nanoseconds on the given clock.
 */
final class KeyCache {
    private static final long SHORTEST_AGE = TimeUnit.SECONDS.toNanos(1);
    private static final long LONGEST_AGE = TimeUnit.HOURS.toNanos(1);
    private static final long PATIENCE = TimeUnit.MILLISECONDS.toNanos(500);
    private static final long RETRY_AFTER = TimeUnit.SECONDS.toNanos(1);
    private static final long REFETCH_AFTER = TimeUnit.SECONDS.toNanos(5);
    private static final long OUTAGE_KNOWN_FOR = TimeUnit.SECONDS.toNanos(5);
    // These say nothing of the key or the caller. UNKNOWN is gRPC's code for a proxy's HTTP 500.
    private static final Set<Status.Code> OUTAGES = EnumSet.of(Status.Code.UNAVAILABLE, Status.Code.DEADLINE_EXCEEDED,
        Status.Code.RESOURCE_EXHAUSTED, Status.Code.INTERNAL, Status.Code.UNKNOWN);

    /** A set, and when it stops being fresh. */
    private record Held(KeySet set, long expires) { }

    /** A fetch, which ends with its failure or with null. */
    private record Fetch(long began, CompletableFuture<SignetException> outcome) { }

    private final Supplier<KeySet> source;
    private final long maxStale;
    private final LongSupplier clock;

    private volatile Held good;
    // The rest are guarded by this object's lock, which is never held while waiting.
    private Fetch running;
    private SignetException failure;
    private long failedAt;
    private long refetchedAt;

    KeyCache(Supplier<KeySet> source, Duration maxStale, LongSupplier clock) {
        this.source = source;
        this.maxStale = TimeUnit.NANOSECONDS.convert(maxStale);
        this.clock = clock;
        this.refetchedAt = clock.getAsLong() - REFETCH_AFTER;
    }

    /** Returns the set, which it fetches if it is not fresh. */
    KeySet get() {
        Held held = good;
        if (isWithin(held, 0)) {
            return held.set();
        }
        Fetch fetch;
        SignetException failed;
        boolean outageKnown;
        synchronized (this) {
            if (isWithin(good, 0)) {
                return good.set();
            }
            if (failure == null || since(failedAt) >= RETRY_AFTER) {
                start();
            }
            fetch = running;
            failed = failure;
            outageKnown = failure != null && since(failedAt) < OUTAGE_KNOWN_FOR;
        }
        if (fetch != null && !outageKnown && isWithin(good, maxStale)) {
            await(fetch, PATIENCE - since(fetch.began()));
        }
        if (fetch != null && !isWithin(good, maxStale)) {
            failed = await(fetch, Long.MAX_VALUE);
        }
        held = good;
        // With no failure, even a set that is too stale is the server's latest word: the fetch took that long.
        if (isWithin(held, maxStale) || held != null && failed == null) {
            return held.set();
        }
        throw latest(failed);
    }

    /** Tries for a newer set than the one that lacked a "kid". In an outage it throws, as the kid may well be good. */
    KeySet newerThan(KeySet seen) {
        Fetch fetch;
        SignetException failed;
        synchronized (this) {
            if (running == null && good != null && good.set() == seen && since(refetchedAt) >= REFETCH_AFTER) {
                refetchedAt = clock.getAsLong();
                start();
            }
            fetch = running;
            failed = failure;
        }
        if (fetch != null) {
            failed = await(fetch, Long.MAX_VALUE);
        }
        Held held = good;
        if (failed != null || held == null) {
            throw latest(failed);
        }
        return held.set();
    }

    // The fetch has its own thread, because other callers come to depend on it.
    private void start() {
        if (running == null) {
            Fetch fetch = new Fetch(clock.getAsLong(), new CompletableFuture<>());
            Thread thread = new Thread(() -> run(fetch), "signet-verifier");
            thread.setDaemon(true);
            thread.start();
            running = fetch;
        }
    }

    private void run(Fetch fetch) {
        try {
            finish(fetch, source.get(), null);
        } catch (SignetException e) {
            finish(fetch, null, e);
        } catch (RuntimeException | Error e) {
            // Whatever went wrong, nobody may be left waiting.
            finish(fetch, null, SignetException.internal("fetching the public keys failed with " + e));
        }
    }

    private synchronized void finish(Fetch fetch, KeySet set, SignetException failed) {
        if (failed == null) {
            long age = TimeUnit.NANOSECONDS.convert(set.published().maxAge());
            good = new Held(set, fetch.began() + Math.min(Math.max(age, SHORTEST_AGE), LONGEST_AGE));
        } else if (!OUTAGES.contains(failed.code())) {
            good = null;
        }
        failure = failed;
        failedAt = clock.getAsLong();
        running = null;
        fetch.outcome().complete(failed);
    }

    /** Returns the fetch's failure, or null if it succeeded or is still under way. */
    private static SignetException await(Fetch fetch, long nanos) {
        try {
            return fetch.outcome().get(nanos, TimeUnit.NANOSECONDS);
        } catch (TimeoutException | ExecutionException e) {
            return null;
        } catch (InterruptedException e) {
            throw SignetException.interrupted();
        }
    }

    // Another fetch may have ended the set since the one that this caller saw.
    private synchronized SignetException latest(SignetException seen) {
        SignetException cause = seen != null ? seen : failure;
        return cause != null ? cause.again() : SignetException.internal("the public keys changed during the call");
    }

    private boolean isWithin(Held held, long staleness) {
        return held != null && since(held.expires()) < staleness;
    }

    private long since(long time) {
        return clock.getAsLong() - time;
    }
}
