package process

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// tuneRuntime sets the Go runtime up for a process that is one loop with large tables.
//
// One thread runs Go code, unless GOMAXPROCS says otherwise. The processes already work side by side, and
// within one, handing a message to a second thread takes longer than dealing with it.
//
// A burst of work may make twice as much garbage as there is data. Afterwards, the garbage is given back to the
// kernel. Left alone, it would stay for minutes.
func tuneRuntime(ctx context.Context) {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(200)
	}
	heap := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	var t trimmer
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		metrics.Read(heap)
		if t.due(heap[0].Value.Uint64(), heap[1].Value.Uint64()) {
			debug.FreeOSMemory()
		}
	}
}

// A trimmer decides when garbage is given back: once the process is quiet, or else once a burst has lasted
// too long to be one. The cost of that grows with the data, so a busy process waits for garbage in proportion.
type trimmer struct {
	atLastTick, atLastTrim uint64 // bytes allocated
	busySeconds            int
}

const (
	worthTrimming = 4 << 20   // bytes
	quietRate     = 256 << 10 // bytes a second
	longestBurst  = 10        // seconds
	garbageShare  = 8         // a busy process is trimmed for this part of its data
)

// due is called once a second, with the bytes allocated since the start and those in use.
func (t *trimmer) due(allocated, live uint64) bool {
	garbage, quiet := allocated-t.atLastTrim, allocated-t.atLastTick < quietRate
	t.atLastTick, t.busySeconds = allocated, t.busySeconds+1
	if quiet {
		t.busySeconds = 0
	}
	overdue := t.busySeconds >= longestBurst && garbage > live/garbageShare
	if garbage <= worthTrimming || !quiet && !overdue {
		return false
	}
	t.atLastTrim, t.busySeconds = allocated, 0
	return true
}
