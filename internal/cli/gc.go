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
	const least, most = 8 << 20, 96 << 20
	cycles := make(chan struct{}, 1)
	go func() {
		live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
		for room := uint64(least); ; {
			metrics.Read(live)
			size := max(live[0].Value.Uint64(), 4<<20)
			debug.SetGCPercent(int(100 * max(room, min(size, most), size/4) / size))
			runtime.AddCleanup(new([32]byte), func(c chan struct{}) { c <- struct{}{} }, cycles)

			began := time.Now()
			select {
			case <-cycles:
				// A cycle costs as much as there is to scan, which with many keys is a lot.
				if scanned := live[1].Value.Uint64(); time.Since(began) < time.Second*time.Duration(1+scanned/least) {
					room = min(2*room, max(most, scanned/8*7))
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
