package main

import (
	"bufio"
	"cmp"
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
	operations   int
	elapsed, cpu time.Duration
	latencies    []time.Duration // of calls
}

// cpuEach returns the µs of one operation.
func (t tally) cpuEach() float64 { return float64(t.cpu.Microseconds()) / float64(t.operations) }

func (t tally) percentile(p int) time.Duration {
	slices.Sort(t.latencies)
	return t.latencies[len(t.latencies)*p/100].Round(time.Microsecond)
}

// takeTurns gives the servers many short turns, since a shared machine changes its speed
// from one second to the next. The CPU time includes what a server does between its
// turns, such as finishing a collection.
func takeTurns(ctx context.Context, w workload, subjects []*subject) ([]tally, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(10**rounds)**turn)
	defer cancel()
	calls, tallies := make([]func() error, len(subjects)), make([]tally, len(subjects))
	each := func(step func(i int, s *subject) error) error {
		for i, s := range subjects {
			if err := step(i, s); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
		return nil
	}
	readCPU := func(i int, s *subject) error {
		now, err := cpuTime(s.pid)
		tallies[i].cpu = now - tallies[i].cpu
		return err
	}
	err := each(func(i int, s *subject) (err error) {
		if calls[i], err = s.prepare(ctx, w); err != nil {
			return err
		}
		return new(tally).add(calls[i], w, time.Duration(*rounds)**turn/3) // to warm up
	})
	if err == nil {
		err = each(readCPU)
	}
	for round := 0; round < *rounds && err == nil; round++ {
		err = each(func(i int, _ *subject) error { return tallies[i].add(calls[i], w, *turn) })
	}
	return tallies, cmp.Or(err, each(readCPU))
}

// add runs one turn. Any call that fails spoils it.
func (t *tally) add(call func() error, w workload, length time.Duration) error {
	const mostCalls = 100_000 // for each caller
	if call == nil {
		return nil
	}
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
	return nil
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
