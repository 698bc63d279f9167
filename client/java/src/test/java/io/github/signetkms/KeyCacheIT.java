package io.github.signetkms;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotSame;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import io.grpc.Status;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

class KeyCacheIT {
    private final AtomicLong now = new AtomicLong();
    private final AtomicInteger fetches = new AtomicInteger();
    private volatile Supplier<KeySet> server = KeyCacheIT::aMinutesSet;
    private final KeyCache cache = new KeyCache(this::fetch, Duration.ofHours(1), now::get);
    private final KeySet first = cache.get();

    @Test
    void aSetIsKeptForItsMaxAge() {
        pass(59);
        assertSame(first, cache.get());
        assertEquals(1, fetches.get());
        // Beyond the longest staleness the caller waits for the fetch, however slow the machine is.
        pass(3601);
        assertNotSame(first, cache.get());
    }

    @Test
    void anOutageIsOutlastedOnlySoLong() {
        server = failing(Status.Code.UNAVAILABLE);
        pass(60 + 3599);
        assertSame(first, cache.get());
        assertThrows(SignetException.Temporary.class, () -> cache.newerThan(first));
        pass(1);
        assertThrows(SignetException.Temporary.class, cache::get);
    }

    @Test
    void aRefusalEndsTheSetAndALaterOutageDoesNotBringItBack() {
        server = failing(Status.Code.PERMISSION_DENIED);
        assertThrows(SignetException.Access.class, () -> cache.newerThan(first));
        assertThrows(SignetException.Access.class, cache::get);
        assertEquals(2, fetches.get());
        server = failing(Status.Code.UNAVAILABLE);
        pass(1);
        assertThrows(SignetException.Temporary.class, cache::get);
    }

    @Test
    void callersShareOneFetchAndDoNotWaitForItsEnd() {
        var thaw = new CompletableFuture<KeySet>();
        server = thaw::join;
        pass(60);
        assertTrue(Stream.generate(() -> cache).limit(4).parallel().allMatch(shared -> shared.get() == first));
        KeySet second = aMinutesSet();
        thaw.complete(second);
        assertSame(second, cache.newerThan(first));
        assertEquals(2, fetches.get());
    }

    @Test
    void unknownKidsCauseOneFetchInFiveSeconds() {
        KeySet second = cache.newerThan(first);
        assertNotSame(first, second);
        pass(4);
        assertSame(second, cache.newerThan(second));
        pass(1);
        assertNotSame(second, cache.newerThan(second));
    }

    private KeySet fetch() {
        fetches.incrementAndGet();
        return server.get();
    }

    private void pass(long seconds) {
        now.addAndGet(TimeUnit.SECONDS.toNanos(seconds));
    }

    private static KeySet aMinutesSet() {
        var published = new PublicKeys("", List.of(), Duration.ofMinutes(1), "", Optional.empty(), Optional.empty());
        return new KeySet(published, List.of());
    }

    private static Supplier<KeySet> failing(Status.Code code) {
        return () -> {
            throw SignetException.of(code, "", "no");
        };
    }
}
