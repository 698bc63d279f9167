package keystore_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A silentStore is shared, and never tells of a change.
type silentStore struct {
	store.Store
	down  atomic.Bool
	reads atomic.Int64
	gate  sync.RWMutex
}

func (s *silentStore) Watch(context.Context, func()) {}

func (s *silentStore) View(ctx context.Context, read func(store.Reader) error) error {
	s.gate.RLock()
	defer s.gate.RUnlock()
	s.reads.Add(1)
	if s.down.Load() {
		return errors.New("down")
	}
	return s.Store.View(ctx, read)
}

func replicas(t *testing.T) (a, b *fixture, s *silentStore) {
	s = new(silentStore)
	a = newFixture(t, func(o *keystore.Options) { s.Store, o.Store = o.Store, s })
	return a, a.reopen(), s
}

func (f *fixture) confirm(name string, object []byte) error {
	return expect.Err(keystore.RetryIfStale(f.ctx, f.Keystore, f.Now(), func() (any, error) { return nil, f.verify(name, object) }))
}

func TestAReplicaAcceptsAtOnce(t *testing.T) {
	a, b, s := replicas(t)
	a.create("k", "HS256")
	first := a.sign("k")
	expect.OK(t, b.confirm("k", first))
	a.rotate("k")
	expect.OK(t, b.confirm("k", a.sign("k")))
	a.must(a.Disable(a.ctx, on("k"), version(1)))
	expect.OK(t, b.Sync(b.ctx))
	expect.Refused(t, b.confirm("k", first), fault.KeyDisabled)
	a.must(a.Enable(a.ctx, on("k"), version(1)))
	expect.OK(t, b.confirm("k", first))

	// All who miss while one read is under way share the next.
	before := s.reads.Load()
	s.gate.Lock()
	var missed, callers sync.WaitGroup
	for range 100 {
		missed.Add(1)
		callers.Go(func() {
			_, err := keystore.RetryIfStale(b.ctx, b.Keystore, b.Now(), func() (*key.Key, error) { defer missed.Done(); return b.Get(b.ctx, "absent") })
			expect.Refused(t, err, fault.KeyNotFound)
		})
	}
	missed.Wait()
	s.gate.Unlock()
	callers.Wait()
	expect.Equal(t, "few reads", s.reads.Load()-before < 10, true)
}

func TestPollingSpreadsADisable(t *testing.T) {
	a, b, _ := replicas(t)
	a.create("k", "HS256")
	object := a.sign("k")
	expect.OK(t, b.confirm("k", object))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { b.Run(ctx) })
	a.must(a.Disable(a.ctx, on("k"), everything))
	expect.Eventually(t, "the disable", func() bool { return errors.Is(b.verify("k", object), fault.KeyDisabled) })
	stop()
	running.Wait()
}

func TestReplicasRotateOnceEach(t *testing.T) {
	a, b, _ := replicas(t)
	a.createWith("k", "HS256", key.Policy{RotationPeriod: time.Minute})
	together := func(work func(*fixture)) {
		var all sync.WaitGroup
		for _, f := range []*fixture{a, b, a.reopen()} {
			expect.OK(t, f.Sync(f.ctx))
			all.Go(func() { work(f) })
		}
		all.Wait()
	}
	a.offset.Add(int64(time.Minute))
	together(func(f *fixture) { f.Maintain(f.ctx) })
	a.reopen().hasStates("k", "retired primary")
	together(func(f *fixture) {
		expect.Must(f.Rotate(f.ctx, keystore.Request{Key: "k", ID: "same"}, key.Rotation{}))
	})
	a.reopen().hasStates("k", "retired retired primary")
	together(func(f *fixture) { expect.Must(f.Rotate(f.ctx, on("k"), key.Rotation{})) })
	expect.Equal(t, "versions", a.reopen().get("k").Count, 6)
}

func TestOutage(t *testing.T) {
	a, _, s := replicas(t)
	a.create("k", "ES256")
	object := a.sign("k")
	s.down.Store(true)
	expect.Refused(t, expect.Err(a.Rotate(a.ctx, on("k"), key.Rotation{})), fault.StoreUnavailable)
	expect.Refused(t, a.confirm("absent", object), fault.StoreUnavailable)
	a.pass(time.Minute)
	expect.Equal(t, "max-age", a.CacheFor(), maxAge-time.Minute)
	a.pass(maxStale - time.Minute)
	expect.OK(t, a.confirm("k", object))
	a.pass(time.Second)
	expect.Refused(t, a.confirm("k", object), fault.StoreUnavailable, "longer than")
	s.down.Store(false)
	expect.OK(t, a.Sync(a.ctx))
	expect.OK(t, a.confirm("k", object))
	a.rotate("k")
}

func TestARunningReplicaRefusesAnEditedRow(t *testing.T) {
	a, b, _ := replicas(t)
	a.create("k", "ES256")
	a.exec(`UPDATE signet_versions SET sealed = randomblob(length(sealed)) WHERE version = 1`)
	expect.Refused(t, b.confirm("k", a.sign("k")), fault.StoreUnavailable)
	expect.Equal(t, "store is up", b.StoreUp(), false)
}

// A stuckStore holds each write up, as a database does that waits for a standby.
type stuckStore struct {
	*connection
	wait time.Duration
	down atomic.Bool
}

func (s *stuckStore) View(ctx context.Context, read func(store.Reader) error) error {
	if s.down.Load() {
		return errCut
	}
	return s.connection.View(ctx, read)
}

func (s *stuckStore) Update(ctx context.Context, write func(store.Writer) error) error {
	time.Sleep(s.wait)
	return s.connection.Update(ctx, write)
}

func TestAWriteThatIsHeldUpLeavesNoKeyStale(t *testing.T) {
	for name, meanwhile := range map[string]func(*testing.T, *cluster, *stuckStore){
		"nothing else happens":    nil,
		"the store is cut off":    func(_ *testing.T, _ *cluster, s *stuckStore) { s.down.Store(true) },
		"another replica changes": func(t *testing.T, c *cluster, _ *stuckStore) { c.join(t).create("other", "HS256") },
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCluster(t, false)
			options, db := c.options(), &stuckStore{connection: &connection{database: c.db}}
			options.Store, options.Dir, options.Now, options.MaxStale = db, c.newDir(), time.Now, 3*time.Second
			f := &fixture{ring: expect.Must(open(c.ctx, options)), t: t, ctx: c.ctx}
			f.create("k", "A256KW")
			db.wait = 4 * time.Second
			var writing sync.WaitGroup
			defer writing.Wait()
			writing.Go(func() { _, _ = f.Rotate(f.ctx, on("k"), key.Rotation{}) })
			if synctest.Wait(); meanwhile != nil {
				meanwhile(t, c, db)
			}
			time.Sleep(3500 * time.Millisecond)
			expect.Equal(t, "it is refused, when "+name, f.tryEncrypt("k") != nil, meanwhile != nil)
		})
	}
}
