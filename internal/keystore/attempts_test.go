package keystore_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// A cloud is a provider whose keys cost money. Like AWS under a policy that goes by
// tags, it can make keys which may then be neither used nor destroyed.
type cloud struct {
	mu      sync.Mutex
	live    map[string]provider.Handle // by label, which is the handle
	made    int
	denying bool
	onMake  func()
	log     *expect.Buffer // of the server
}

var errDenied = fault.ProviderUnavailable.Errorf("denied")

func (c *cloud) Generate(ctx context.Context, spec provider.Spec) (provider.Handle, error) {
	if onMake := c.onMake; onMake != nil {
		c.onMake = nil
		onMake()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.made++
	c.live[spec.Label] = expect.Must(software.Provider{}.Generate(ctx, spec))
	return provider.Handle(spec.Label), nil
}

func (c *cloud) Open(ctx context.Context, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.denying || c.live[string(handle)] == nil {
		return nil, errDenied
	}
	return software.Provider{}.Open(ctx, spec, c.live[string(handle)])
}

func (c *cloud) Destroy(_ context.Context, handle provider.Handle) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.denying {
		return errDenied
	}
	delete(c.live, string(handle))
	return nil
}

func (c *cloud) Adopt(_ context.Context, _ provider.Spec, reference string) (provider.Handle, error) {
	return provider.Handle(reference), nil
}

func (c *cloud) List(context.Context, string) (all []provider.Material, err error) {
	for label := range c.live {
		all = append(all, provider.Material{Label: label, Reference: label, Handle: provider.Handle(label)})
	}
	return all, nil
}

func (c *cloud) has(t *testing.T, made, live int) {
	t.Helper()
	expect.Equal(t, "keys made, and still there", fmt.Sprint(c.made, len(c.live)), fmt.Sprint(made, live))
}

func inCloud(t *testing.T) (*fixture, *cloud, *expect.Buffer) {
	c, log := &cloud{live: map[string]provider.Handle{}}, new(expect.Buffer)
	c.log = log
	return newFixture(t, func(o *keystore.Options) {
		o.Providers["cloud"], o.DefaultProvider, o.Log = c, "cloud", slog.New(slog.NewTextHandler(log, nil))
	}), c, log
}

// failingRotation returns a key whose scheduled rotation has failed once.
func failingRotation(t *testing.T, algorithm string) (*fixture, *cloud) {
	f, c, _ := inCloud(t)
	f.createWith("k", algorithm, key.Policy{RotationPeriod: week})
	c.made, c.denying = 0, true
	f.pass(week)
	return f, c
}

func (f *fixture) orphans() []keystore.Orphan {
	return expect.Must(keystore.Orphans(f.ctx, f.db, f.options.RootKey, f.options.Providers))
}

func (f *fixture) apply(name string, change key.Change) error {
	return expect.Err(f.Apply(f.ctx, on(name), change))
}

func TestAFailingRotationMakesOneKey(t *testing.T) {
	for algorithm, states := range map[string]string{"HS256": "retired primary", "ES256": "retired primary next"} {
		f, c := failingRotation(t, algorithm)
		versions := len(f.get("k").Versions())
		for range 120 { // Each step is taken by a replica that has just started.
			f = f.reopen()
			f.pass(5 * time.Second)
		}
		c.has(t, 1, versions+1)
		expect.Equal(t, "attempts in ten minutes", f.get("k").Attempts.Count, 5)
		expect.Equal(t, "orphans", len(f.orphans()), 0)
		expect.Refused(t, f.apply("twin", key.Adopt(key.Spec{Algorithm: algorithm}, key.Policy{}, f.get("k").Pending()[0].Label, "")), fault.NotAllowed)

		c.denying = false
		f.pass(time.Hour)
		f.hasStates("k", states)
		c.has(t, 1, versions+1)
		expect.OK(t, f.verify("k", f.sign("k")))
		expect.Equal(t, "the next rotation", f.get("k").Deadline(), f.options.Now().Add(week))
	}
}

func TestOnlyOneReplicaMakesAKey(t *testing.T) {
	f, c, _ := inCloud(t)
	f.createWith("k", "HS256", key.Policy{RotationPeriod: day})
	other := f.reopen()
	c.onMake = func() { other.pass(0) }
	f.pass(day)
	f.hasStates("k", "retired primary")
	c.has(t, 2, 2)
}

// A standby or a backup can have as pending what a lost write made the primary.
func TestWhatWasPendingIsNeverDestroyed(t *testing.T) {
	for name, overtake := range map[string]func(*fixture) error{
		"rotated by hand": func(f *fixture) error { return f.apply("k", key.Rotate(key.Rotation{})) },
		"revoked":         func(f *fixture) error { return f.apply("k", key.Rotate(key.Rotation{Revoke: true})) },
		"no period": func(f *fixture) error {
			return f.apply("k", key.Update("", func(key.Policy) key.Policy { return key.Policy{} }))
		},
		"a day later": func(f *fixture) error { f.pass(25 * time.Hour); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			f, cloud := failingRotation(t, "HS256")
			label := f.get("k").Pending()[0].Label
			cloud.denying = false
			expect.OK(t, overtake(f))
			f.pass(time.Hour)
			expect.Equal(t, "attempts", f.get("k").Attempts, nil)
			expect.Equal(t, "orphans", fmt.Sprint(f.orphans()), fmt.Sprint([]keystore.Orphan{{Provider: "cloud", Label: label, Reference: label}}))
			expect.Contains(t, cloud.log.String(), "is no longer needed", label)
			expect.OK(t, f.verify("k", f.sign("k")))
		})
	}
}

func TestEachVersionOfANewKeyMayLag(t *testing.T) {
	f, c, _ := inCloud(t)
	create := key.Create(key.Spec{Algorithm: "ES256"}, key.Policy{})
	for range 2 {
		c.onMake = func() { c.denying = true }
		expect.Refused(t, f.apply("k", create), fault.ProviderUnavailable)
		c.denying = false
		f.pass(14 * time.Minute)
	}
	expect.OK(t, f.apply("k", create))
	c.has(t, 2, 2)
}

func TestPendingMaterialThatIsLostIsReplaced(t *testing.T) {
	f, c := failingRotation(t, "HS256")
	c.denying = false
	delete(c.live, f.get("k").Pending()[0].Label)
	for range 25 {
		f.pass(time.Hour)
	}
	f.hasStates("k", "retired primary")
	c.has(t, 2, 2)
}

func TestNothingIsMadeWhileTheStoreCannotBeWritten(t *testing.T) {
	f, c, log := inCloud(t)
	f.createWith("k", "HS256", key.Policy{RotationPeriod: day})
	f.exec(`CREATE TRIGGER read_only BEFORE UPDATE ON signet_head BEGIN SELECT RAISE(ABORT, 'read only'); END`)
	f.pass(day)
	for range 720 {
		f.pass(5 * time.Second)
	}
	expect.Refused(t, f.apply("k", key.Rotate(key.Rotation{})), fault.StoreUnavailable)
	expect.Refused(t, f.apply("new", key.Create(key.Spec{Algorithm: "ES256"}, key.Policy{})), fault.StoreUnavailable)
	c.has(t, 1, 1)
	expect.Equal(t, "failures in an hour", strings.Count(log.String(), "a scheduled change failed"), 17)

	f.exec(`DROP TRIGGER read_only`)
	f.pass(5 * time.Minute)
	f.hasStates("k", "retired primary")
}

func TestARetryUsesWhatAFailedChangeMade(t *testing.T) {
	f, c, log := inCloud(t)
	create := key.Create(key.Spec{Algorithm: "ES256"}, key.Policy{})
	c.denying = true
	for range 5 {
		expect.Refused(t, f.apply("k", create), fault.ProviderUnavailable, "kept for a retry", ":k:")
	}
	c.has(t, 1, 1)
	expect.Contains(t, log.String(), f.orphans()[0].Label)
	c.denying = false
	expect.OK(t, f.apply("k", create))
	c.has(t, 2, 2)
	f.pass(time.Hour)
	c.has(t, 2, 2)
}

func TestWhatAFailedChangeMadeIsRemovedOrReported(t *testing.T) {
	for name, meanwhile := range map[string]func(*fixture, *cloud, *expect.Buffer){
		"removed": func(f *fixture, c *cloud, _ *expect.Buffer) {
			f.pass(16 * time.Minute)
			c.has(t, 1, 0)
		},
		"at a shutdown": func(f *fixture, c *cloud, _ *expect.Buffer) {
			ended, cancel := context.WithCancel(f.ctx)
			cancel()
			f.Run(ended)
			c.has(t, 1, 0)
		},
		"still denied": func(f *fixture, c *cloud, log *expect.Buffer) {
			c.denying = true
			f.pass(16 * time.Minute)
			expect.Contains(t, log.String(), `was left in its provider" provider=cloud label=`+f.orphans()[0].Label)
		},
		"adopted": func(f *fixture, c *cloud, _ *expect.Buffer) {
			expect.OK(t, f.apply("other", key.Adopt(key.Spec{Algorithm: "HS256"}, key.Policy{}, f.orphans()[0].Label, "")))
			f.pass(16 * time.Minute)
			c.has(t, 1, 1)
		},
		"adopted, and then retried": func(f *fixture, c *cloud, _ *expect.Buffer) {
			expect.OK(t, f.apply("other", key.Adopt(key.Spec{Algorithm: "HS256"}, key.Policy{}, f.orphans()[0].Label, "")))
			f.create("k", "HS256")
			c.has(t, 2, 2)
		},
		"retried as another algorithm": func(f *fixture, c *cloud, _ *expect.Buffer) {
			f.create("k", "HS512")
			c.has(t, 2, 1)
		},
	} {
		t.Log(name)
		f, c, log := inCloud(t)
		c.denying = true
		expect.Equal(t, "it failed", errors.Is(f.apply("k", key.Create(key.Spec{Algorithm: "HS256"}, key.Policy{})), fault.ProviderUnavailable), true)
		c.denying = false
		meanwhile(f, c, log)
	}
}
