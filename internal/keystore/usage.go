package keystore

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/usage"
)

// A meter counts the uses of keys, saves the counts, and rotates a key whose primary
// has written enough.
type meter struct {
	*usage.Ledger
	keys *Keystore

	nextSave time.Time
	lastWork time.Duration // how long the last good save took
	failing  bool

	spent    sync.Map // the usage.ID of each version that may write no more
	anySpent atomic.Bool

	lateUses atomic.Uint64
	lateLogs sync.Map // an *audit.Throttle for each usage.ID, so that one cannot hide another
}

// mostMessages is where a version stops if its key fails to rotate. It leaves room
// below 2³² for what other replicas have not saved yet.
const mostMessages = 1<<32 - 1<<28

const meterTick = time.Second

func newMeter(ks *Keystore) *meter {
	const mostReserved = 1 << 22 // several seconds of a replica's fastest work
	return &meter{keys: ks, Ledger: usage.NewLedger(usage.Options{
		Store: ks.Store, Place: ks.usagePlace, Gone: ks.isGone,
		Reserve: min(mostReserved, ks.Limits.Messages/64), Log: ks.Log, Now: ks.Now,
	})}
}

// usagePlace refuses a store with a data key or a format that the replica has not read
// yet, in which every row would look damaged.
func (r *replica) usagePlace(tx store.Reader) (usage.Place, error) {
	known := r.known.Load()
	row, err := tx.Head()
	if err == nil && (!bytes.Equal(row.Envelope, known.Row.Envelope) || row.Format != known.Row.Format) {
		err = errors.New("the store has a new data key or format, which this server has not read yet")
	}
	return known.Usage(), err
}

// isGone reports whether a version belongs to a key that has been deleted since.
func (r *replica) isGone(id usage.ID) bool {
	// The replica may be behind, so it does not judge what may be newer than what it knows.
	switch k := r.cache.lookup(id.Key); {
	case k == nil:
		return false
	case !k.Deleted && id.Version > k.Count:
		return id.Created < k.Created.UnixNano()
	default:
		return id.Created < k.Updated.UnixNano() && (k.Deleted || k.UsageID(id.Version) != id)
	}
}

// Count counts one use of version n of k.
func (ks *Keystore) Count(k *key.Key, n uint32, kind usage.Kind) {
	ks.meter.Count(k.Counter(n), kind, k.UsageID(n), kind == usage.Write && k.CapsMessages())
}

// Usage returns what version n of k has done, on every replica.
func (ks *Keystore) Usage(k *key.Key, n uint32) usage.Totals { return ks.meter.Totals(k.UsageID(n)) }

// LastUsed returns when any version of k last did something, or zero.
func (ks *Keystore) LastUsed(k *key.Key) time.Time {
	var latest usage.Totals
	for n := range k.Count + 1 {
		latest.Last = max(latest.Last, ks.Usage(k, n).Last)
	}
	return latest.LastUsed()
}

// NoteRefusal counts a refusal that is due to a version's state, and reports it if the
// version awaits destruction.
func (ks *Keystore) NoteRefusal(refusal error, principal string) {
	use, ok := fault.SubjectOf(refusal).(key.RefusedUse)
	if !ok {
		return
	}
	k, v := use.Key, use.Version
	ks.Count(k, v.Number, usage.Refused)
	if v.State != key.DestroyScheduled {
		return
	}
	ks.meter.lateUses.Add(1)
	throttle, _ := ks.meter.lateLogs.LoadOrStore(k.UsageID(v.Number), audit.NewThrottle())
	if suppressed, due := throttle.(*audit.Throttle).Allow(); due {
		ks.Log.Warn("a caller asked for a version that awaits destruction; `signet key restore` can still save it",
			"key", k.Name, "version", v.Number, "destroy_at", v.DestroyAt.Format(time.RFC3339), "principal", principal, "suppressed", suppressed)
	}
}

// LateUses returns how often this process was asked for a version that awaits destruction.
func (ks *Keystore) LateUses() uint64 { return ks.meter.lateUses.Load() }

// CheckWrites refuses keys that must not sign or encrypt just now.
func (ks *Keystore) CheckWrites(keys ...*key.Key) error {
	if ks.meter.anySpent.Load() {
		for _, k := range keys {
			if _, spent := ks.meter.spent.Load(k.UsageID(k.Primary)); spent {
				return fault.NotAllowed.Errorf("version %d of key %q has written nearly 2^32 messages, which is all that it safely can, and the key has failed to rotate", k.Primary, k.Name)
			}
		}
	}
	return ks.checkHistory(keys)
}

// run keeps the counts saved until ctx ends, and then saves the rest.
func (m *meter) run(ctx context.Context) {
	for ticks := time.Tick(meterTick); ctx.Err() == nil; {
		select {
		case <-ticks:
			m.tick(ctx)
		case <-ctx.Done():
		}
	}
	if !m.keys.Forked() {
		m.saveLast(context.WithoutCancel(ctx))
	}
}

func (m *meter) saveLast(ctx context.Context) {
	patience := 5 * time.Second
	if !m.keys.StoreUp() {
		patience = time.Second
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := m.Close(ctx); err != nil {
		m.Log.Warn("cannot save the latest usage counts before shutting down, so they are lost", "error", err.Error())
	}
}

func (m *meter) tick(ctx context.Context) {
	usable := m.keys.StoreUp() && !m.keys.Forked()
	if usable {
		m.report(ctx, m.save(ctx))
	}
	for id, charged := range m.Charges() {
		if k := m.keys.cache.lookup(id.Key); k != nil {
			for _, other := range k.SharingMaterial(id.Version) {
				charged += m.Charge(other)
			}
		}
		if charged >= mostMessages {
			m.spent.Store(id, true)
			m.anySpent.Store(true)
		}
		if usable && charged >= m.keys.Limits.Messages {
			m.wearOut(ctx, id)
		}
	}
}

// save pauses for longer the longer it takes, which bounds its share of the time
// however many keys are in use. One slow save, or one that fails, says nothing of that.
func (m *meter) save(ctx context.Context) error {
	const shortestPause, longestPause, pausePerWork = 5 * time.Second, time.Minute, 50
	began := m.Now()
	if began.Before(m.nextSave) && m.nextSave.Sub(began) <= longestPause { // The clock can jump.
		return m.SaveUrgent(ctx)
	}
	err := m.Save(ctx)
	if err == nil && m.keys.shared != nil {
		err = m.Refresh(ctx)
	}
	pause := shortestPause
	if work := m.Now().Sub(began); err == nil {
		pause, m.lastWork = min(max(pausePerWork*min(work, m.lastWork), shortestPause), longestPause), work
	}
	m.nextSave = m.Now().Add(pause - meterTick/2) // so that the tick which ends the pause does not just miss it
	m.failing = m.failing && err != nil
	return err
}

// report logs the first of a run of failures.
func (m *meter) report(ctx context.Context, err error) {
	if err != nil && !m.failing && !errors.Is(ctx.Err(), context.Canceled) {
		m.failing = true
		m.Log.Warn("cannot save or read the usage counts; they are kept in memory meanwhile", "error", err.Error())
	}
}

// wearOut leaves the rotation itself to the scheduler, which knows how to retry it.
func (m *meter) wearOut(ctx context.Context, id usage.ID) {
	if k := m.keys.cache.lookup(id.Key); k == nil || k.Primary != id.Version || key.Reached(k.RotateAt, m.Now()) {
		return
	}
	if _, err := m.keys.Apply(ctx, Request{Key: id.Key, Principal: audit.Schedule}, key.WearOut(id)); err != nil && ctx.Err() == nil {
		m.Log.Error("cannot schedule the rotation of a key that has reached limits.messages_per_version", "key", id.Key, fault.Attr(err))
	}
}
