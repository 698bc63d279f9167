package e2e

import (
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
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
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/software"
)

// populate makes a data directory of ES256 keys, of which k0 has more versions.
func populate(b testing.TB, keys, rotations int) string {
	dir, ctx := datadir.Dir(b.TempDir()), b.Context()
	db := expect.Must(sqlite.Open(ctx, dir.Database()))
	defer db.Close()
	expect.OK(b, db.Update(ctx, func(tx store.Writer) error {
		r := expect.Must(keystore.Open(ctx, keystore.Options{
			Store: store.Within(tx), RootKey: seal.File{Path: dir.RootKey(), Create: true}, Limits: key.DefaultLimits(),
			Providers: map[string]provider.Provider{"software": software.Provider{}}, DefaultProvider: "software", Log: slog.Default(),
		}))
		for i := range keys {
			expect.Must(r.Apply(ctx, keystore.Request{Key: fmt.Sprint("k", i), ID: "ABCDEFGHIJKLMNOPQRSTUVWXYZ", Digest: "0123456789abcdef"},
				key.Create(key.Spec{Algorithm: "ES256"}, key.Policy{})))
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

// BenchmarkScale runs servers with stores of four sizes side by side, and takes
// turns among them. Run it with -benchtime 1x.
func BenchmarkScale(b *testing.B) {
	type subject struct {
		name             string
		keys, rotations  int
		process          *process
		client           *client.Client
		object           string
		startup          time.Duration
		idle, cpu        float64
		use, changeTimes []time.Duration
	}
	subjects := []*subject{{name: "1 key", keys: 1}, {name: "10,000 keys", keys: 10_000}, {name: "100,000 keys", keys: 100_000}, {name: "1,000 versions", keys: 1, rotations: 998}}
	ctx := b.Context()
	timed := func(work func()) time.Duration { began := time.Now(); work(); return time.Since(began) }
	for _, s := range subjects {
		dir := populate(b, s.keys, s.rotations)
		s.startup = timed(func() { s.process = serve(b, dir) })
		s.client, s.idle = s.process.admin(b), s.process.memory(b, "VmRSS")
		s.object = expect.Must(s.client.Sign(ctx, "k0", nil, nil))
	}
	for range 100 {
		for _, s := range subjects {
			for range 20 {
				s.use = append(s.use, timed(func() {
					expect.Must(s.client.Sign(ctx, "k0", nil, nil))
					expect.Must(s.client.Verify(ctx, "k0", s.object, nil))
				}))
			}
			s.changeTimes = append(s.changeTimes, timed(func() { expect.Must(s.client.RotateKey(ctx, "k0", &client.RotateOptions{Immediate: true})) }))
		}
	}
	median := func(all []time.Duration) float64 { slices.Sort(all); return all[len(all)/2].Seconds() }
	traffic := func(s *subject, calls, keys int) {
		var callers sync.WaitGroup
		for first := range 8 {
			callers.Go(func() {
				for i := first; i < calls; i += 8 {
					expect.Must(s.client.Sign(ctx, fmt.Sprint("k", i%keys), nil, nil))
				}
			})
		}
		callers.Wait()
	}
	for range 5 {
		for _, s := range subjects {
			s.cpu -= s.process.cpu()
			traffic(s, 10_000, 1)
			s.cpu += s.process.cpu()
		}
	}
	fmt.Println("| Store | Operation | Its CPU | CPU, keys in turn | Change | Start-up | Idle | Peak | Peak, every key used |\n|---|---|---|---|---|---|---|---|---|")
	for _, s := range subjects {
		base, peak := subjects[0], s.process.memory(b, "VmHWM")
		traffic(s, s.keys, s.keys)
		spread := -s.process.cpu()
		traffic(s, 50_000, s.keys)
		spread += s.process.cpu()
		fmt.Printf("| %s | %.2f× | %.2f× | %.2f× | %.2f× | %.2f s | %.0f MiB | %.0f MiB | %.0f MiB |\n", s.name, median(s.use)/median(base.use), s.cpu/base.cpu, spread/base.cpu,
			median(s.changeTimes)/median(base.changeTimes), s.startup.Seconds(), s.idle, peak, s.process.memory(b, "VmHWM"))
	}
}

// cpu returns the clock ticks that the process has used.
func (p *process) cpu() float64 {
	fields := strings.Fields(string(expect.Must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid)))))
	return expect.Must(strconv.ParseFloat(fields[13], 64)) + expect.Must(strconv.ParseFloat(fields[14], 64))
}
