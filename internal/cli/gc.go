package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// paceCollector sets the garbage collector's headroom after each cycle, unless
// the operator has set it. Go's default, as much again as is live, makes a busy
// server collect a hundred times a second, and doubles one that holds large messages.
func paceCollector() {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	const least = 8 << 20
	cycles := make(chan struct{}, 1)
	go func() {
		heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
		for room := uint64(least); ; {
			metrics.Read(heap)
			size, scanned := max(heap[0].Value.Uint64(), 4<<20), heap[1].Value.Uint64()
			room = min(room, mostRoom(size, scanned))
			debug.SetGCPercent(int(100 * max(room, min(size, usualRoom), size/4) / size))
			runtime.AddCleanup(new([32]byte), func(c chan struct{}) { c <- struct{}{} }, cycles)

			began := time.Now()
			select {
			case <-cycles:
				// The more there is to scan, the longer a cycle takes, and the rarer it should be.
				if time.Since(began) < time.Second*time.Duration(1+scanned/least) {
					room *= 2
				}
			case <-time.After(30 * time.Second):
				if room > least { // The load has passed.
					room = least
					runtime.GC() // Pooled buffers last two cycles.
					debug.FreeOSMemory()
				}
				<-cycles
			}
		}
	}()
}

const usualRoom = 96 << 20

// mostRoom gives more to a heap with much to scan, which is one with many keys, as far
// as that keeps the whole process within about 600 MiB.
func mostRoom(size, scanned uint64) uint64 {
	const largestHeap = 448 << 20
	return max(usualRoom, min(2*scanned, largestHeap-min(size, largestHeap)))
}
