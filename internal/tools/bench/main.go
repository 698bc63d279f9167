// Command bench measures the signet binary beside the floor and, if asked, beside
// Transit. The floor is a bare gRPC server with Signet's settings for gRPC and the
// collector. The servers take turns within one run, so that their ratios hold on a
// noisy machine.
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
	otherPath  = flag.String("other", "", "another signet binary to set beside it")
	jsonPath   = flag.String("json", "", "a file for the results")
	transitURL = flag.String("transit", "", "the URL of an OpenBao or Vault, whose token is in VAULT_TOKEN")
	transitPID = flag.Int("transit-pid", 0, "its process ID, for its CPU time")
	only       = flag.String("run", "", "measure only the rows that match this")
	callers    = flag.Int("callers", 32, "concurrent callers")
	rounds     = flag.Int("rounds", 40, "turns that each server gets for each row")
	turn       = flag.Duration("turn", 100*time.Millisecond, "the length of a turn")
	asFloor    = flag.Bool("floor", false, "be the floor")
)

// A row is what BENCH_JSON holds for a workload.
type row struct {
	Name string  `json:"name"`
	CPU  float64 `json:"cpu_us"`
	// Both are the one floor's, under the names that readers of this file know.
	FloorCPU   float64 `json:"floor_cpu_us,omitempty"`
	TunedCPU   float64 `json:"tuned_floor_cpu_us,omitempty"`
	PlainCPU   float64 `json:"plain_cpu_us,omitempty"`
	TransitCPU float64 `json:"transit_cpu_us,omitempty"`
}

func main() {
	flag.Parse()
	log.SetFlags(0)
	run := compare
	if *asFloor {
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
	subjects, err := startSubjects(ctx)
	for _, s := range subjects {
		defer s.stop()
	}
	if err != nil {
		return err
	}
	fmt.Printf("%d callers; Signet is idle in %s. A ratio is the row's first server's CPU over this one's.\n\n", *callers, residentMemory(subjects[0].pid))
	fmt.Printf("%-28s %-10s %9s %10s %10s %10s %7s\n", "", "server", "ops/s", "p50", "p99", "CPU µs/op", "ratio")
	rows := []row{}
	for _, w := range workloads() {
		if !wanted.MatchString(w.name()) {
			continue
		}
		r, err := measure(ctx, w, subjects)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name(), err)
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

// startSubjects returns those that it has started, even with an error. Signet is the first.
func startSubjects(ctx context.Context) (subjects []*subject, err error) {
	add := func(s *subject, failure error) {
		if err = failure; s != nil {
			subjects = append(subjects, s)
		}
	}
	if add(startSignet(ctx, "signet", *signetPath, plain)); err == nil {
		add(startFloor(ctx))
	}
	if err == nil && *otherPath != "" {
		add(startSignet(ctx, "other", *otherPath, plain))
	}
	if err == nil && *transitURL != "" {
		add(mountTransit(ctx))
	}
	return subjects, err
}

// measure prints a line for each server that can do the workload.
func measure(ctx context.Context, w workload, subjects []*subject) (row, error) {
	if w.setup != plain {
		special, err := startSignet(ctx, string(w.setup), *signetPath, w.setup)
		if err != nil {
			return row{}, err
		}
		defer special.stop()
		subjects = []*subject{special, subjects[0]}
	}
	tallies, err := takeTurns(ctx, w, subjects)
	if err != nil {
		return row{}, err
	}
	cpu := map[string]float64{}
	for i, t := range tallies {
		if t.operations > 0 {
			cpu[subjects[i].name] = t.cpuEach()
			fmt.Printf("%-28s %-10s %9.0f %10s %10s %10.1f %7.2f\n", w.name(), subjects[i].name, float64(t.operations)/t.elapsed.Seconds(),
				t.percentile(50), t.percentile(99), t.cpuEach(), tallies[0].cpuEach()/t.cpuEach())
		}
	}
	r := row{Name: w.name(), CPU: cpu[subjects[0].name], FloorCPU: cpu["floor"], TunedCPU: cpu["floor"], TransitCPU: cpu["transit"]}
	if w.setup != plain {
		r.PlainCPU = cpu["signet"]
	}
	return r, nil
}
