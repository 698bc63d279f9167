package keystore_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/operation"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// TestSequences takes random steps, and checks the invariants after each. It runs one
// server on SQLite, or three on a database that fails, commits uncertainly, and fails over
// and back. Each process has its own root key file and settings, and may have its own clock.
// The store may begin in format 2.
//
// What servers and callers do is in this file, changes in changes_test.go, the operator's
// work in operator_test.go, and the checks in invariants_test.go.
//
// It has a fixed seed. For a long run with a fresh one:
//
//	go test ./internal/keystore -run TestSequences -timeout 0 -rapid.checks 20000 -rapid.seed 0
func TestSequences(t *testing.T) {
	checkRapidly(t, "200")
	folder := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		m := newModel(t, expect.Must(os.MkdirTemp(folder, ""))) //nolint:usetesting // Each sequence removes its own.
		defer m.close()
		t.Repeat(map[string]func(*rapid.T){
			"": m.checkInvariants,

			"change": m.change, "change 2": m.change, "change 3": m.change, "change 4": m.change, "change 5": m.change, "change 6": m.change,
			"use": m.use, "use 2": m.use, "rotate often": m.rotateOften, "send again": m.sendAgain, "cache the JWK Set": m.cacheSet,
			"export": m.export, "import an export": m.importExport, "remove a key": m.removeKey,
			"think twice": m.thinkTwice,

			"poll": m.poll, "pass time": m.passTime, "pass time 2": m.passTime, "restart": m.restart, "cut or heal": m.cutOrHeal,
			"standby": m.standby, "fail over": m.failOver, "fail over 2": m.failOver, "fail back": m.failBack,
			"lose and go on": m.loseAndGoOn, "lose and go on 2": m.loseAndGoOn,
			"recover": m.recoverAll, "recover one file": m.recoverOne, "back up or restore": m.backUpOrRestore,
			"reseal": m.reseal, "hand out the root key": m.handOut, "upgrade": m.upgrade,
		})
		m.recoverAll(t)
		m.checkInvariants(t)
	})
}

var givenFlags = sync.OnceValue(func() map[string]bool {
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	return given
})

// checkRapidly gives rapid a fixed seed and a number of checks, unless the command line has.
func checkRapidly(t *testing.T, checks string) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": checks, "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if !givenFlags()[name] && flag.Set(name, value) != nil {
			t.Fatalf("rapid has no flag %s", name)
		}
	}
}

type model struct {
	*cluster
	facts
	file     *sqlite.Store // in place of the cluster's database, if it is not nil
	former   *contents     // the primary from before the last failover
	skewed   bool
	servers  []*server
	rootKeys []seal.File // each that the store was ever under

	// lossy is set from a failover that lost acknowledged writes until they are recovered.
	lossy    bool
	copies   [][]byte // of every file of lost keys
	requests []*request
	sent     int
	exports  []export
	sets     []cachedSet
	// surprised holds the servers that have not polled since a change that could not wait.
	surprised []*server

	backup      []byte
	backupFacts facts
}

// A server is a replica with all that outlasts its restart.
type server struct {
	*ring
	conn    *connection // nil on SQLite
	dir     datadir.Dir
	sawLeak bool            // and has not taken it in
	revoked map[string]bool // the material that it has seen revoked
}

func (s *server) rootKey() seal.File { return seal.File{Path: s.dir.RootKey()} }

func (s *server) isCut() bool { return s.conn != nil && s.conn.cut }

func (s *server) setCut(cut bool) {
	if s.conn != nil {
		s.conn.cut = cut
	}
}

func newModel(t *rapid.T, folder string) *model {
	backend := rapid.SampledFrom([]string{"asynchronous", "asynchronous", "asynchronous", "synchronous", "synchronous", "SQLite", "SQLite"}).Draw(t, "backend")
	m := &model{facts: newFacts(), skewed: rapid.Bool().Draw(t, "skewed"), cluster: &cluster{
		ctx: t.Context(), db: newDatabase(backend == "synchronous"), now: epoch, folder: folder, log: new(expect.Buffer),
	}}
	count := 3
	if backend == "SQLite" {
		count = 1
		m.newFile()
	}
	for i := range count {
		m.servers = append(m.servers, &server{dir: datadir.Dir(filepath.Join(folder, fmt.Sprint(i))), revoked: map[string]bool{}})
		expect.Must(0, m.servers[i].dir.Create())
	}
	root := m.newRootKey()
	if rapid.Bool().Draw(t, "format 2") {
		m.beginInFormat2(root)
	}
	for _, s := range m.servers {
		copyFile(root.Path, s.rootKey().Path)
		m.start(t, s)
	}
	for _, name := range keyNames {
		m.send(t, m.servers[0], m.create(t, name))
		m.useKey(t, m.servers[0], name)
	}
	m.db.replicate()
	return m
}

func (m *model) newFile() {
	if m.file != nil {
		expect.Must(0, m.file.Close())
	}
	m.file = expect.Must(sqlite.Open(m.ctx, filepath.Join(expect.Must(os.MkdirTemp(m.folder, "")), "signet.db")))
	expect.Must(m.file.Writers.Exec(`PRAGMA synchronous = OFF`)) // No step cuts the power.
}

func (m *model) close() {
	if m.file != nil {
		expect.Must(0, m.file.Close())
	}
	expect.Must(0, os.RemoveAll(m.folder))
}

func (m *model) beginInFormat2(root seal.RootKey) {
	m.db.primary.head.Format, m.db.primary.legacy = 1, true
	if m.file != nil {
		expect.Must(m.file.Writers.Exec(format2Tables))
	}
	putLegacyHead(m.ctx, m.connect(), root)
}

func (m *model) connect() store.Store {
	if m.file != nil {
		return m.file
	}
	return &connection{database: m.db}
}

// process returns the options of a new process, with settings and a clock of its own.
func (m *model) process(t *rapid.T, root seal.RootKey) keystore.Options {
	options := m.options()
	options.Store, options.RootKey = m.connect(), root
	options.DestroyWait = rapid.SampledFrom([]time.Duration{week, day, 30 * day}).Draw(t, "destroy_wait")
	options.MaxStale = rapid.SampledFrom([]time.Duration{maxStale, maxStale / 2}).Draw(t, "max_stale")
	if m.skewed {
		skew := rapid.SampledFrom([]time.Duration{0, -time.Hour, time.Hour, -time.Second}).Draw(t, "skew")
		options.Now = func() time.Time { return m.now.Add(skew) }
	}
	return options
}

func (m *model) anyServer(t *rapid.T) *server {
	return m.servers[rapid.IntRange(0, len(m.servers)-1).Draw(t, "server")]
}

func (m *model) start(t *rapid.T, s *server) {
	options := m.process(t, s.rootKey())
	options.Dir = s.dir
	var err error
	if s.ring, err = open(m.ctx, options); err != nil {
		t.Fatalf("a server does not start: %v", err)
	}
	if s.conn, _ = options.Store.(*connection); !s.StoreUp() {
		m.surprised = append(m.surprised, s)
	}
}

// sync checks that a server follows the store only if that has all it knew.
func (m *model) sync(t *rapid.T, s *server) bool {
	before, wasWhole := m.view(s.ring), s.IsWhole()
	defer m.copyLostFiles()
	if s.Sync(m.ctx) != nil {
		s.sawLeak = s.sawLeak || s.SawLeak()
		if s.Forked() && !s.sawLeak && (m.db.synchronous || m.file != nil) {
			t.Fatalf("a store that loses nothing lacks what a server had used")
		}
		return false
	}
	s.MarkAgain(m.ctx)
	s.sawLeak = false
	m.surprised = slices.DeleteFunc(m.surprised, func(other *server) bool { return other == s })
	after := m.view(s.ring)
	for id, v := range before {
		if _, kept := after[id]; !kept && wasWhole && !m.withdrawn[v.material] {
			t.Fatalf("a server went on with a history that lacks %v", v)
		}
	}
	return true
}

func (m *model) poll(t *rapid.T) { m.sync(t, m.anyServer(t)) }

func (m *model) passTime(t *rapid.T) {
	m.pass(t, rapid.SampledFrom([]time.Duration{time.Second, time.Minute, maxAge, maxStale + time.Second, day, 31 * day}).Draw(t, "time"), m.anyServer(t))
}

// pass lets time go by, and one server carry out what falls due.
func (m *model) pass(t *rapid.T, d time.Duration, scheduler *server) {
	// Each server polls all the while, and so is never far behind.
	for _, step := range []time.Duration{0, d} {
		m.now = m.now.Add(step)
		for _, s := range m.servers {
			m.sync(t, s)
		}
	}
	if m.db.synchronous && rapid.Bool().Draw(t, "the standby goes down") {
		m.db.standbyDown = true
	}
	scheduler.Maintain(m.ctx)
	scheduler.Maintain(m.ctx)
	m.now = m.now.Add(rapid.SampledFrom([]time.Duration{0, maxStale + time.Second}).Draw(t, "and then"))
	for _, s := range m.servers {
		m.sync(t, s)
	}
	m.checkInService(t)
}

func (m *model) restart(t *rapid.T) {
	s := m.anyServer(t)
	// What an asynchronous standby lacks is lost with the last server that has it, if that is killed.
	spared := slices.ContainsFunc(m.servers, func(other *server) bool { return other != s && other.HistoryID() == s.HistoryID() })
	if !spared || rapid.Bool().Draw(t, "in good order") {
		s.Stop(m.ctx)
		s.sawLeak = s.sawLeak || s.SawLeak()
		m.copyLostFiles()
	}
	if seal.Opener(m.ctx, s.rootKey(), m.head().Envelope) == nil {
		m.giveRootKey(s)
	}
	m.start(t, s)
}

func (m *model) cutOrHeal(t *rapid.T) {
	s := m.anyServer(t)
	s.setCut(!s.isCut() && rapid.Bool().Draw(t, "cut"))
}

func (m *model) standby(t *rapid.T) {
	m.db.standbyDown = rapid.IntRange(0, 2).Draw(t, "down") == 2
	m.db.replicate()
}

func (m *model) failOver(t *rapid.T) {
	former := m.db.primary
	if m.file == nil && m.db.failOver() && !m.db.synchronous {
		m.former = &former
		m.noteLoss(t)
	}
	// A promoted standby has none of its own until someone sees to that.
	m.db.standbyDown = m.db.synchronous && rapid.Bool().Draw(t, "alone")
}

// loseAndGoOn loses a change in a failover, and makes another before anyone recovers it.
func (m *model) loseAndGoOn(t *rapid.T) {
	m.db.replicate()
	exported := len(m.exports)
	[]func(*rapid.T){m.export, m.thinkTwice, m.change}[rapid.IntRange(0, 2).Draw(t, "lost")](t)
	m.failOver(t)
	if len(m.exports) > exported {
		m.importExport(t)
	} else {
		m.change(t)
	}
	if m.checkInvariants(t); rapid.Bool().Draw(t, "recovered") {
		m.recoverAll(t)
	}
}

func (m *model) failBack(t *rapid.T) {
	if m.former == nil {
		t.Skip("there is no former primary")
	}
	m.db.primary, m.db.standby, m.former = *m.former, *m.former, nil
	m.noteLoss(t)
	for id, v := range m.view(m.fresh(t)) {
		if v.doomed() { // The other history never saw that destruction, so it did not call it off.
			delete(m.restored, id)
		}
	}
}

// use signs or encrypts, on a server that may be behind.
func (m *model) use(t *rapid.T) {
	m.useKey(t, m.anyServer(t), rapid.SampledFrom(keyNames).Draw(t, "key"))
}

func (m *model) useKey(t *rapid.T, s *server, name string) {
	var out operation.Output
	var err error
	if name == "enc" {
		out, err = s.Encrypt(m.ctx, operation.EncryptRequest{Key: name, Plaintext: []byte("data")})
	} else {
		out, err = s.Sign(m.ctx, operation.SignRequest{Key: name, Payload: []byte("data")})
	}
	if err != nil {
		expectRefusal(t, err)
		return
	}
	id := versionID{name, out.ID}
	material := m.view(s.ring)[id].material
	if _, stored := m.view(m.fresh(t))[id]; s.Forked() && !stored && !m.withdrawn[material] && !m.hasMovedSinceFork(s) {
		t.Fatalf("a server that knows better wrote with a version that the store has lost")
	}
	for _, set := range m.sets {
		if name == "sig" && !m.lossy && m.now.Before(set.until) && !slices.Contains(set.ids, out.ID) && !m.everWithdrawn[material] {
			t.Fatalf("a verifier meets the unknown kid of version %d", out.Version)
		}
	}
	m.objects = append(m.objects, object{name, material, out.Object})
}

// hasMovedSinceFork reports whether the store has changed since a forked server last looked.
func (m *model) hasMovedSinceFork(s *server) bool { return !s.HasCompared(m.head()) }

type cachedSet struct {
	ids   []string
	until time.Time
}

func (m *model) cacheSet(t *rapid.T) {
	s := m.anyServer(t)
	k, err := s.Get(m.ctx, "sig")
	if err != nil || m.lossy || m.skewed || slices.Contains(m.surprised, s) {
		t.Skip("the server has no set that is bound to hold")
	}
	published, err := s.PublicSet(k)
	if err != nil {
		t.Fatal(err)
	}
	set := cachedSet{until: m.now.Add(s.CacheFor())}
	for _, v := range published.Versions {
		set.ids = append(set.ids, v.ID)
	}
	m.sets = append(m.sets, set)
}

// expectRefusal fails on an error that is not one that a caller can act on.
func expectRefusal(t *rapid.T, err error) {
	if reason := fault.ReasonOf(err); reason == "" || reason == fault.Internal {
		t.Fatal(fmt.Errorf("not a refusal: %w", err))
	}
}
