package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// A subject is a server to measure.
type subject struct {
	name string
	pid  int // 0 if its CPU time cannot be read
	// prepare returns one call of a workload, or nil if the server has no such.
	prepare func(context.Context, workload) (func() error, error)
	stop    func()
}

// A tally is the turns of one server at one workload.
type tally struct {
	operations int
	elapsed    time.Duration
	cpuEach    []float64       // µs for an operation, in each turn
	latencies  []time.Duration // of calls
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// costOver compares turns that were next to each other, and returns the median.
func (t tally) costOver(other tally) float64 {
	ratios := make([]float64, len(t.cpuEach))
	for i := range ratios {
		ratios[i] = t.cpuEach[i] / other.cpuEach[i]
	}
	return median(ratios)
}

func (t tally) percentile(p int) time.Duration {
	slices.Sort(t.latencies)
	return t.latencies[len(t.latencies)*p/100].Round(time.Microsecond)
}

func takeTurns(ctx context.Context, w workload, subjects []*subject) ([]tally, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(5**rounds)**turn)
	defer cancel()
	calls, tallies := make([]func() error, len(subjects)), make([]tally, len(subjects))
	for round := -1; round < *rounds; round++ {
		for i, s := range subjects {
			var err error
			into := &tallies[i]
			if round < 0 { // to warm up
				calls[i], err = s.prepare(ctx, w)
				into = new(tally)
			}
			if calls[i] != nil && err == nil {
				err = into.add(s.pid, calls[i], w, *turn)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", s.name, err)
			}
		}
	}
	return tallies, nil
}

// add runs one turn. Any call that fails spoils it.
func (t *tally) add(pid int, call func() error, w workload, length time.Duration) error {
	const mostCalls = 100_000 // for each caller
	before, err := cpuTime(pid)
	if err != nil {
		return err
	}
	earlier := t.operations
	var mu sync.Mutex
	var group errgroup.Group
	began := time.Now()
	for range w.callers() {
		group.Go(func() (err error) {
			var mine []time.Duration
			for at := time.Now(); err == nil && (mine == nil || at.Sub(began) < length) && len(mine) < mostCalls; at = time.Now() {
				err = call()
				mine = append(mine, time.Since(at))
			}
			mu.Lock()
			defer mu.Unlock()
			t.latencies, t.operations = append(t.latencies, mine...), t.operations+w.items()*len(mine)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	t.elapsed += time.Since(began)
	after, err := cpuTime(pid)
	t.cpuEach = append(t.cpuEach, float64((after-before).Microseconds())/float64(t.operations-earlier))
	return err
}

// cpuTime returns a process's user and system time; see proc_pid_stat(5).
func cpuTime(pid int) (total time.Duration, err error) {
	if pid == 0 {
		return 0, nil
	}
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return 0, err
	}
	const tick = 10 * time.Millisecond
	for _, field := range strings.Fields(string(stat[strings.LastIndex(string(stat), ")")+1:]))[11:13] {
		ticks, _ := strconv.Atoi(field)
		total += time.Duration(ticks) * tick
	}
	return total, nil
}

func residentMemory(pid int) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	var kib int
	_, after, _ := strings.Cut(string(status), "VmRSS:")
	_, _ = fmt.Sscan(after, &kib)
	return fmt.Sprintf("%d MiB", kib>>10)
}

type addresses struct{ grpc, http string }

// spawn starts a server, and returns the addresses that it logs.
func spawn(cmd *exec.Cmd) (_ addresses, stop func(), err error) {
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return addresses{}, nil, err
	}
	stop = func() { _ = cmd.Process.Kill(); _ = cmd.Wait() }
	serving, said := regexp.MustCompile(`grpc=(\S+)(?: http=(\S+))?`), ""
	for lines := bufio.NewScanner(log); lines.Scan(); said += lines.Text() + "\n" {
		if found := serving.FindStringSubmatch(lines.Text()); found != nil {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return addresses{found[1], found[2]}, stop, nil
		}
	}
	stop()
	return addresses{}, nil, fmt.Errorf("%s did not start: %s", cmd.Path, said)
}
