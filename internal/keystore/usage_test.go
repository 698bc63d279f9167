package keystore_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/usage"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// hasUsed checks the writes and reads of the first version of "cards".
func (f *fixture) hasUsed(writes, reads uint64) {
	f.t.Helper()
	used := f.Usage(f.get("cards"), 1)
	expect.Equal(f.t, "writes and reads", [2]uint64{used.Writes, used.Reads}, [2]uint64{writes, reads})
}

// saveUsage lets the time pass after which a replica saves, and reads what others have saved.
func (f *fixture) saveUsage() {
	f.offset.Add(int64(5 * time.Second))
	f.Tick(f.ctx)
}

func (f *fixture) encryptMany(name string, count int) {
	for range count {
		f.encrypt(name)
	}
}

func onSharedDatabase(o *keystore.Options) { o.Store = &connection{database: newDatabase(false)} }

func rotatingAfter6400(o *keystore.Options) { o.Limits.Messages = 6400 } // The reserve is 100.

func TestUsageIsSummedOverReplicasAndChangesNoKey(t *testing.T) {
	f := newFixture(t, onSharedDatabase)
	f.create("cards", "A256KW")
	other, etag := f.reopen(), f.get("cards").ETag()
	object := f.encrypt("cards")
	f.offset.Add(int64(time.Minute))
	expect.OK(t, other.decrypt("cards", object))
	expect.Refused(t, other.decrypt("cards", append(object[:len(object)-4:len(object)-4], "AAAA"...)), fault.DecryptionFailed)
	other.encrypt("cards")
	f.hasUsed(1, 0)
	for range 2 {
		f.saveUsage()
		other.saveUsage()
	}
	for _, replica := range []*fixture{f, other, f.reopen()} {
		replica.hasUsed(2, 1)
		expect.Equal(t, "last use", replica.LastUsed(replica.get("cards")), epoch.Add(time.Minute))
		expect.Equal(t, "etag", replica.get("cards").ETag(), etag)
		expect.Equal(t, "events", len(expect.Must(replica.Events(f.ctx, store.EventQuery{}))), 1)
	}
}

func TestNoUseIsLostWhileOthersAreSaved(t *testing.T) {
	f := newFixture(t)
	f.create("cards", "A256KW")
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() { f.encryptMany("cards", 500) })
	}
	for range 20 {
		f.saveUsage()
	}
	callers.Wait()
	f.rotate("cards") // The version is read anew, with a new counter.
	expect.OK(t, f.StopCounting(f.ctx))
	f.reopen().hasUsed(2000, 0)
}

func TestUsageWaitsOutAnOutage(t *testing.T) {
	log := new(expect.Buffer)
	f := newFixture(t, onSharedDatabase, func(o *keystore.Options) { o.Log = slog.New(slog.NewTextHandler(log, nil)) })
	f.create("cards", "A256KW")
	f.options.Store.(*connection).cut = true
	for range 3 {
		f.encrypt("cards")
		f.saveUsage()
	}
	f.options.Store.(*connection).cut = false
	f.saveUsage()
	f.reopen().hasUsed(3, 0)
	expect.Equal(t, "warnings", strings.Count(log.String(), "cannot save"), 1)
}

func TestUsageOutlastsANewRootKeyAndARestore(t *testing.T) {
	f := newFixture(t)
	f.create("cards", "A256KW")
	f.encrypt("cards")
	f.saveUsage()
	expect.Must(f.reseal(f.db, f.options.RootKey))
	f.encrypt("cards")
	f.saveUsage() // The replica has the old data key still, and must not write with it.
	expect.OK(t, f.Sync(f.ctx))
	f.saveUsage()
	f.reopen().hasUsed(2, 0)

	var backup bytes.Buffer
	expect.Must(offline.Backup(f.ctx, f.db, f.options.RootKey, &backup, f.options.RootKey))
	restored := expect.Must(sqlite.Open(f.ctx, filepath.Join(t.TempDir(), "restored.db")))
	defer restored.Close()
	content := expect.Must(seal.Decrypt(f.ctx, &backup, f.options.RootKey))
	expect.Must(restore(f.ctx, restored, f.options.RootKey, content))
	f.options.Store = restored
	f.reopen().hasUsed(2, 0)
}

func TestDamagedUsageCostsNoKey(t *testing.T) {
	log := new(expect.Buffer)
	f := newFixture(t, func(o *keystore.Options) { o.Log = slog.New(slog.NewTextHandler(log, nil)) })
	f.create("cards", "A256KW")
	f.encrypt("cards")
	f.saveUsage()
	f.exec(`UPDATE signet_usage SET sealed = x'00'`)
	expect.Must(offline.Backup(f.ctx, f.db, f.options.RootKey, io.Discard, f.options.RootKey))
	f = f.reopen()
	expect.Contains(t, log.String(), "usage counts is damaged")
	f.encrypt("cards")
	f.saveUsage()
	f.reopen().hasUsed(1, 0)
}

func TestANamesakeStartsUnused(t *testing.T) {
	f := newFixture(t)
	f.create("cards", "A256KW")
	f.encrypt("cards")
	old := f.get("cards")
	f.saveUsage()
	f.must(f.Destroy(f.ctx, on("cards"), key.Target{All: true, Force: true}))
	f.pass(week)
	f.must(f.Apply(f.ctx, on("cards"), key.Delete("")))
	f.create("cards", "A256KW")
	f.hasUsed(0, 0)
	f.encrypt("cards")
	f.saveUsage()
	expect.Equal(t, "what is kept of the deleted key", f.reopen().Usage(old, 1), usage.Totals{})
}

func TestWithdrawingAVersionInUseWarns(t *testing.T) {
	f := newFixture(t)
	f.create("cards", "A256KW")
	first := f.encrypt("cards")
	f.rotate("cards")
	f.encrypt("cards")
	f.rotate("cards")
	f.pass(week + time.Second)
	expect.OK(t, f.decrypt("cards", first))
	warnings := func(result key.Result, err error) string { return strings.Join(f.must(result, err).Warnings, " ") }
	expect.Equal(t, "of an idle version", warnings(f.Disable(f.ctx, on("cards"), key.Target{Version: 2})), "")
	expect.Contains(t, warnings(f.Disable(f.ctx, on("cards"), key.Target{Version: 1})), "version 1 as lately as 2030-01-08T00:00:01Z")
	expect.Contains(t, warnings(f.Destroy(f.ctx, on("cards"), key.Target{All: true, Force: true})), "used version 1 as")
}

func TestRefusalsAreCountedAndLateOnesReported(t *testing.T) {
	log := new(expect.Buffer)
	f := newFixture(t, func(o *keystore.Options) { o.Log = slog.New(slog.NewTextHandler(log, nil)) })
	f.create("cards", "A256KW")
	object := f.encrypt("cards")
	f.must(f.Disable(f.ctx, on("cards"), key.Target{Version: 1, Force: true}))
	f.NoteRefusal(f.decrypt("cards", object), "early")
	f.must(f.Destroy(f.ctx, on("cards"), key.Target{Version: 1}))
	f.NoteRefusal(f.decrypt("cards", object), "reader")
	f.NoteRefusal(expect.Err(f.get("cards").WritingVersion()), "writer")
	f.NoteRefusal(errors.New("another fault"), "other")
	f.pass(week)
	f.NoteRefusal(f.decrypt("cards", object), "late")
	expect.Equal(t, "attempts", [2]uint64{f.LateUses(), f.Usage(f.get("cards"), 1).Refused}, [2]uint64{2, 3})
	expect.Contains(t, log.String(), "version=1 destroy_at=2030-01-08T00:00:00Z principal=reader", "principal=writer")
}

func TestOneBusyCallerHidesNoOtherVersion(t *testing.T) {
	log := new(expect.Buffer)
	f := newFixture(t, func(o *keystore.Options) { o.Log = slog.New(slog.NewTextHandler(log, nil)) })
	for _, name := range []string{"first", "second", "third"} {
		f.create(name, "A256KW")
		f.must(f.Destroy(f.ctx, on(name), key.Target{Version: 1, Force: true}))
	}
	for _, name := range append(slices.Repeat([]string{"first"}, 500), "second", "third") {
		f.NoteRefusal(expect.Err(f.get(name).WritingVersion()), "caller")
	}
	expect.Contains(t, log.String(), "key=second", "key=third")
}

func TestKeysWithACapRotateInTime(t *testing.T) {
	for spec, want := range map[key.Spec]string{
		{Algorithm: "dir"}:                              "retired primary",
		{Algorithm: "A128GCMKW"}:                        "retired primary",
		{Algorithm: "dir", Encryption: "A128CBC-HS256"}: "primary",
		{Algorithm: "A256KW"}:                           "primary",
	} {
		f := newFixture(t, onSharedDatabase, rotatingAfter6400)
		f.must(f.Create(f.ctx, on("k"), spec, key.Policy{}))
		other := f.reopen()
		other.encryptMany("k", 3000)
		other.saveUsage()
		f.encryptMany("k", 3299)
		f.saveUsage()
		f.pass(0)
		f.hasStates("k", "primary")
		f.encrypt("k") // With the other replica's reserve, this may be the last.
		f.Tick(f.ctx)
		f.pass(0)
		f.hasStates("k", want)
	}
}

func TestACrashCountsAgainstTheCap(t *testing.T) {
	for _, crashes := range []bool{true, false} {
		f := newFixture(t, rotatingAfter6400)
		f.create("k", "dir")
		f.saveUsage()
		f.encryptMany("k", 6300)
		f.Tick(f.ctx) // It is not yet time to save, but this version cannot wait.
		f.encryptMany("k", 40)
		want := "retired primary"
		if !crashes {
			want = "primary"
			expect.OK(t, f.StopCounting(f.ctx))
		}
		f = f.reopen()
		f.encrypt("k")
		f.Tick(f.ctx)
		f.pass(0)
		f.hasStates("k", want)
	}
}

func TestAVersionStopsShortOfTheLimitIfItCannotRotate(t *testing.T) {
	f := newFixture(t)
	f.create("k", "dir")
	object := f.encrypt("k")
	f.AddWrites(f.ctx, f.get("k"), 1<<32-1<<28)
	f.encrypt("k")
	f.Tick(f.ctx)
	expect.Refused(t, f.CheckWrites(f.get("k")), fault.NotAllowed, "nearly 2^32 messages")
	expect.OK(t, f.decrypt("k", object))
	f.pass(0)
	f.encrypt("k")
}

func TestAReplicaThatIsBehindKeepsTheCountsOfANewVersion(t *testing.T) {
	f := newFixture(t, onSharedDatabase)
	f.create("cards", "A256KW")
	f.offset.Add(int64(time.Minute))
	f.rotate("cards")
	behind := f.reopen()
	f.offset.Add(-int64(time.Second)) // The replica that rotates next has a slow clock.
	f.rotate("cards")
	f.encrypt("cards")
	f.saveUsage()
	behind.encrypt("cards")
	behind.saveUsage()
	expect.Equal(t, "the primary of the replica that is behind", behind.get("cards").Primary, 2)
	expect.Equal(t, "writes", f.reopen().Usage(f.get("cards"), 3).Writes, 1)
}

func TestASecretThatIsImportedAgainKeepsItsCount(t *testing.T) {
	for second, want := range map[byte]string{1: "retired retired primary", 2: "retired primary"} {
		f := newFixture(t, rotatingAfter6400)
		for _, fill := range []byte{1, second} {
			file := operation.ImportRequest{Data: bytes.Repeat([]byte{fill}, 32), Encoding: "raw", Spec: key.Spec{Algorithm: "dir"}}
			f.must(f.Import(f.ctx, on("k"), file))
			f.encryptMany("k", 3200)
			f.saveUsage()
			f.pass(0)
		}
		f.hasStates("k", want)
	}
}

func TestAGeneratedSecretThatComesBackKeepsItsCount(t *testing.T) {
	f := newFixture(t, rotatingAfter6400)
	f.create("k", "dir")
	f.encryptMany("k", 3200)
	f.saveUsage()
	secret := expect.Must(software.Provider{}.Export(f.ctx, provider.Spec{}, f.get("k").Version(1).Handle)).([]byte)
	imported := f.must(f.Import(f.ctx, on("k"), operation.ImportRequest{Data: secret, Encoding: "raw"}))
	expect.Contains(t, warnings(imported), "same material as version 1", "limits.messages_per_version")
	f.encryptMany("k", 3200)
	f.saveUsage()
	f.pass(0)
	f.hasStates("k", "retired retired primary")
}

// A slowStore lets time pass in each save of the counts.
type slowStore struct {
	store.Store
	wait func()
}

func (s *slowStore) UpdateAside(ctx context.Context, write func(store.Writer) error) error {
	s.wait()
	return s.Store.UpdateAside(ctx, write)
}

func TestOnlyLastingSlownessMakesSavesRarer(t *testing.T) {
	const quick, slow = time.Millisecond, 2 * time.Second
	db := &slowStore{Store: &connection{database: newDatabase(false)}}
	f := newFixture(t, func(o *keystore.Options) { o.Store = db })
	f.create("cards", "A256KW")
	var ticks []int
	for _, takes := range []time.Duration{quick, quick, slow, quick, slow, slow, quick} {
		saved, waited := false, 0
		db.wait = func() { saved = true; f.offset.Add(int64(takes)) }
		for f.encrypt("cards"); !saved; waited++ {
			f.offset.Store(int64(time.Duration(f.offset.Load()).Truncate(time.Second) + time.Second))
			f.Tick(f.ctx)
		}
		ticks = append(ticks, waited)
	}
	expect.Equal(t, "seconds before each save", fmt.Sprint(ticks), "[1 5 5 5 5 5 60]")
}

func TestCountsThatAShutdownLosesAreReported(t *testing.T) {
	for _, used := range []bool{true, false} {
		log := new(expect.Buffer)
		f := newFixture(t, onSharedDatabase, func(o *keystore.Options) { o.Log = slog.New(slog.NewTextHandler(log, nil)) })
		f.create("cards", "A256KW")
		f.options.Store.(*connection).cut = true
		if used {
			f.encrypt("cards")
		}
		f.saveUsage()
		expect.Fails(t, f.Sync(f.ctx))
		ended, end := context.WithCancel(f.ctx)
		end()
		f.Run(ended)
		expect.Equal(t, "a loss is logged", strings.Contains(log.String(), "are lost"), used)
	}
}
