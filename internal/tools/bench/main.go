// Command bench measures the signet binary beside the floor, a bare gRPC server
// that does only the primitive, and if asked, beside Transit. A second floor,
// "tuned", has Signet's settings for gRPC and the collector. The servers take
// turns within one run, so that their ratios hold on a noisy machine. The stream
// row is set beside the floors' unary calls.
//
// It reads CPU time from /proc, and so needs Linux.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"time"
)

var (
	signetPath = flag.String("signet", "bin/signet", "the binary")
	jsonPath   = flag.String("json", "", "a file for the results")
	transitURL = flag.String("transit", "", "the URL of an OpenBao or Vault, whose token is in VAULT_TOKEN")
	transitPID = flag.Int("transit-pid", 0, "its process ID, for its CPU time")
	only       = flag.String("run", "", "measure only the rows that match this")
	callers    = flag.Int("callers", 32, "concurrent callers")
	rounds     = flag.Int("rounds", 3, "turns that each server gets for each row")
	turn       = flag.Duration("turn", 700*time.Millisecond, "the length of a turn")
	asFloor    = flag.String("floor", "", `be the server named "floor" or "tuned"`)
)

// A workload is one row of the results.
type workload struct {
	verb, algorithm string
	size            int
	mode            string // "", "batch" or "stream"
}

const batchSize = 100

// items is the operations in one call.
func (w workload) items() int {
	if w.mode == "batch" {
		return batchSize
	}
	return 1
}

func (w workload) name() string {
	name := w.verb + "-" + w.algorithm + map[int]string{64 << 10: "-64KiB", 1 << 20: "-1MiB"}[w.size]
	if w.mode != "" {
		return w.mode + "-" + name
	}
	return name
}

func workloads() (all []workload) {
	kinds := [][2]string{
		{"sign", "ES256"}, {"verify", "ES256"}, {"sign", "Ed25519"}, {"sign", "RS256"}, {"sign", "HS256"}, {"encrypt", "A256KW"}, {"decrypt", "A256KW"},
	}
	for _, size := range []int{256, 64 << 10, 1 << 20} {
		for _, k := range kinds {
			all = append(all, workload{k[0], k[1], size, ""})
		}
	}
	for _, k := range [][2]string{kinds[0], kinds[4], kinds[5], kinds[6]} {
		all = append(all, workload{k[0], k[1], 256, "batch"})
	}
	return append(all, workload{"encrypt", "A256KW", 256, "stream"})
}

// A row is what BENCH_JSON holds for a workload.
type row struct {
	Name       string  `json:"name"`
	CPU        float64 `json:"cpu_us"`
	FloorCPU   float64 `json:"floor_cpu_us"`
	TunedCPU   float64 `json:"tuned_floor_cpu_us"`
	TransitCPU float64 `json:"transit_cpu_us,omitempty"`
}

func main() {
	flag.Parse()
	log.SetFlags(0)
	run := compare
	if *asFloor != "" {
		run = serveFloor
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx)
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func compare(ctx context.Context) error {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	starters := []func(context.Context) (*subject, error){startSignet, floorNamed("floor"), floorNamed("tuned")}
	if *transitURL != "" {
		starters = append(starters, mountTransit)
	}
	var subjects []*subject
	for _, start := range starters {
		s, err := start(ctx)
		if err != nil {
			return err
		}
		defer s.stop()
		subjects = append(subjects, s)
	}
	fmt.Printf("%d callers; Signet is idle in %s\n\n", *callers, residentMemory(subjects[0].pid))
	fmt.Printf("%-26s %-8s %9s %10s %10s %10s %7s\n", "", "server", "ops/s", "p50", "p99", "CPU µs/op", "× floor")
	rows := []row{}
	for _, w := range workloads() {
		if !wanted.MatchString(w.name()) {
			continue
		}
		tallies, err := takeTurns(ctx, w, subjects)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name(), err)
		}
		for i, t := range tallies {
			if t.operations > 0 {
				fmt.Printf("%-26s %-8s %9.0f %10s %10s %10.1f %7.2f\n", w.name(), subjects[i].name, float64(t.operations)/t.elapsed.Seconds(),
					t.percentile(50), t.percentile(99), t.cpuEach(), t.cpuEach()/tallies[1].cpuEach())
			}
		}
		r := row{Name: w.name(), CPU: tallies[0].cpuEach(), FloorCPU: tallies[1].cpuEach(), TunedCPU: tallies[2].cpuEach()}
		if len(tallies) > 3 {
			r.TransitCPU = tallies[3].cpuEach()
		}
		rows = append(rows, r)
	}
	if *jsonPath == "" {
		return nil
	}
	text, err := json.MarshalIndent(rows, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(*jsonPath, append(text, '\n'), 0o600)
}
