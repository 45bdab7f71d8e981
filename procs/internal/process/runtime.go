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
	const worthTrimming, quietRate = 4 << 20, 256 << 10 // bytes allocated since the last time, and in the last second
	allocated := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	var atLastTick, atLastTrim uint64
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		metrics.Read(allocated)
		now := allocated[0].Value.Uint64()
		if now-atLastTrim > worthTrimming && now-atLastTick < quietRate {
			debug.FreeOSMemory()
			atLastTrim = now
		}
		atLastTick = now
	}
}
