package e2e

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/pgtest"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// within is a store whose transactions are all part of one.
type within struct {
	store.Store
	tx store.Writer
}

func (w within) View(_ context.Context, read func(store.Reader) error) error    { return read(w.tx) }
func (w within) Update(_ context.Context, write func(store.Writer) error) error { return write(w.tx) }

// populate makes a data directory of keys, of which k0 has more versions.
func populate(b testing.TB, algorithm string, keys, rotations int) string {
	dir, ctx := datadir.Dir(b.TempDir()), b.Context()
	db := expect.Must(sqlite.Open(ctx, dir.Database()))
	defer db.Close()
	expect.OK(b, db.Update(ctx, func(tx store.Writer) error {
		r := expect.Must(keystore.Open(ctx, keystore.Options{
			Store: within{db, tx}, RootKey: seal.File{Path: dir.RootKey(), Create: true}, Limits: key.DefaultLimits(),
			Providers: map[string]provider.Provider{"software": software.Provider{}}, DefaultProvider: "software", Log: slog.Default(),
		}))
		for i := range keys {
			expect.Must(r.Apply(ctx, keystore.Request{Key: fmt.Sprint("k", i), ID: "ABCDEFGHIJKLMNOPQRSTUVWXYZ", Digest: "0123456789abcdef"},
				key.Create(key.Spec{Algorithm: algorithm}, key.Policy{})))
		}
		for range rotations {
			expect.Must(r.Apply(ctx, keystore.Request{Key: "k0"}, key.Rotate(key.Rotation{Immediate: true})))
		}
		return nil
	}))
	return string(dir)
}

// memory returns a figure of /proc/PID/status in MiB, such as VmRSS or VmHWM.
func (p *process) memory(t testing.TB, name string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		expect.Missing(t, "this needs Linux: %v", err)
	}
	return expect.Must(strconv.ParseFloat(string(regexp.MustCompile(name + `:\s+(\d+)`).FindSubmatch(status)[1]), 64)) / 1024
}

// A scaled is a server with a store of some size.
type scaled struct {
	*process
	client          *client.Client
	name, algorithm string
	keys, rotations int
	variables       []string
	startup         time.Duration
	idle            float64
}

func timed(work func()) time.Duration {
	began := time.Now()
	work()
	return time.Since(began)
}

// use signs or encrypts so many times, each time with one of the first keys. It goes
// through those in an order that no cache can foresee.
func (s *scaled) use(ctx context.Context, first, calls, keys int) {
	const callers, stride = 32, 7919
	var group sync.WaitGroup
	payload := make([]byte, 256)
	for caller := range callers {
		group.Go(func() {
			for i := first + caller; i < first+calls; i += callers {
				if name := fmt.Sprint("k", i*stride%keys); s.algorithm == "ES256" {
					expect.Must(s.client.Sign(ctx, name, payload, nil))
				} else {
					expect.Must(s.client.Encrypt(ctx, name, payload, nil))
				}
			}
		})
	}
	group.Wait()
}

func count[T any](items iter.Seq2[T, error]) (n int) {
	for item, err := range items {
		expect.Must(item, err)
		n++
	}
	return n
}

// BenchmarkScale runs servers with stores of several sizes side by side, and takes turns
// among them. Each key and each version has an audit event. Run it with -benchtime 1x.
func BenchmarkScale(b *testing.B) {
	for _, algorithm := range []string{"ES256", "A256KW"} {
		b.Run(algorithm, func(b *testing.B) {
			compareSizes(b, algorithm, []*scaled{
				{name: "1 key", keys: 1}, {name: "10,000 keys", keys: 10_000}, {name: "100,000 keys", keys: 100_000},
				{name: "100,000 keys, GOGC=300", keys: 100_000, variables: []string{"GOGC=300"}}, {name: "1,000 versions", keys: 1, rotations: 998},
			})
		})
	}
}

func compareSizes(b *testing.B, algorithm string, servers []*scaled) {
	const rounds, calls = 200, 2000 // long enough for the largest to collect garbage and save usage many times
	const listings = 5
	ctx := b.Context()
	stores := map[[2]int]string{}
	for _, s := range servers {
		size, dir := [2]int{s.keys, s.rotations}, b.TempDir()
		if stores[size] == "" {
			stores[size] = populate(b, algorithm, s.keys, s.rotations)
		}
		expect.OK(b, os.CopyFS(dir, os.DirFS(stores[size])))
		s.algorithm, s.startup = algorithm, timed(func() { s.process = expect.Must(tryServeWith(b, dir, s.variables)) })
		s.client, s.idle = s.admin(b), s.memory(b, "VmRSS")
	}
	cpu := make([]float64, len(servers))
	for _, s := range servers {
		s.use(ctx, 0, max(s.keys, 50_000), s.keys) // A key is opened when it is first used.
	}
	for i, s := range servers {
		cpu[i] = -s.cpu()
	}
	for round := range rounds {
		for _, s := range servers {
			s.use(ctx, round*calls, calls, s.keys)
		}
	}
	for i, s := range servers {
		cpu[i] += s.cpu()
	}
	changes := make([]time.Duration, len(servers))
	for range 100 {
		for i, s := range servers {
			changes[i] += timed(func() { expect.Must(s.client.RotateKey(ctx, "k0", &client.RotateOptions{Immediate: true})) })
		}
	}
	fmt.Println("\n| Store | CPU of a call | Time to rotate | Start-up | All keys listed | All events listed | Idle | Peak |\n|---|---|---|---|---|---|---|---|")
	for i, s := range servers {
		var keys, events time.Duration
		for range listings {
			keys += timed(func() { expect.Equal(b, "keys", count(s.client.ListKeys(ctx)), s.keys) }) / listings
			events += timed(func() { expect.Equal(b, "events", count(s.client.ListAuditEvents(ctx, "")), s.keys+s.rotations+100) }) / listings
		}
		fmt.Printf("| %s | %.2f× | %.2f× | %.2f s | %.2f s | %.2f s | %.0f MiB | %.0f MiB |\n", s.name, cpu[i]/cpu[0], changes[i].Seconds()/changes[0].Seconds(),
			s.startup.Seconds(), keys.Seconds(), events.Seconds(), s.idle, s.memory(b, "VmHWM"))
	}
}

// cpu returns the clock ticks that the process has used.
func (p *process) cpu() float64 {
	fields := strings.Fields(string(expect.Must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid)))))
	return expect.Must(strconv.ParseFloat(fields[13], 64)) + expect.Must(strconv.ParseFloat(fields[14], 64))
}

// BenchmarkLeak revokes every key of stores of two sizes, beside a running server and on
// each backend. Run it with -benchtime 1x.
func BenchmarkLeak(b *testing.B) {
	fmt.Println("\n| Store | Keys | Until the server refuses | Until every key has a new primary |\n|---|---|---|---|")
	for _, keys := range []int{10_000, 100_000} {
		dir, backup := populate(b, "ES256", keys, 0), filepath.Join(b.TempDir(), "backup")
		run(b, dir, "", binary, "backup", backup)
		pg := pgtest.Start(b)
		database, rootKey := pg.NewDatabase(), datadir.Dir(dir).RootKey()
		run(b, b.TempDir(), "", binary, "restore", backup, "--store", database, "--root-key-file", rootKey)
		distant := []string{"--store", pgtest.Via(database, pg.NewDistantProxy(2*time.Millisecond)), "--root-key-file", rootKey + "-copy"}
		expect.OK(b, os.WriteFile(rootKey+"-copy", expect.Must(os.ReadFile(rootKey)), 0o600))
		timeLeak(b, "SQLite", keys, dir)
		timeLeak(b, "PostgreSQL, 2 ms away", keys, b.TempDir(), distant...)
	}
}

func timeLeak(b *testing.B, name string, keys int, dir string, flags ...string) {
	server := serve(b, dir, flags...)
	defer server.stop()
	c, ctx := server.admin(b, client.WithAttempts(1)), b.Context()
	forged := expect.Must(c.Sign(ctx, "k1", nil, nil))
	began, refused := time.Now(), make(chan time.Duration, 1)
	go func() {
		for ctx.Err() == nil && !errors.Is(expect.Err(c.Verify(ctx, "k1", forged, nil)), client.ErrKeyDisabled) {
			time.Sleep(50 * time.Millisecond)
		}
		refused <- time.Since(began)
	}()
	run(b, dir, "", binary, append([]string{"root-key", "rotate", "--revoke-keys"}, flags...)...)
	done := time.Since(began)
	expect.Eventually(b, "the last key to sign", func() bool { return expect.Err(c.Sign(ctx, fmt.Sprint("k", keys-1), nil, nil)) == nil })
	fmt.Printf("| %s | %d | %.1f s | %.1f s |\n", name, keys, (<-refused).Seconds(), done.Seconds())
}
