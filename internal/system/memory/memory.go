// Package memory says how much memory this process can still get.
package memory

import (
	"fmt"
	"math"
	"os"
	"path"
	"runtime/debug"
	"strings"

	"golang.org/x/sys/unix"
)

// Available returns the least of the machine's free memory, and the limits of our control groups, our
// address space and GOMEMLIMIT.
func Available() uint64 {
	limit := uint64(debug.SetMemoryLimit(-1))
	if kB := numberIn("/proc/meminfo", "MemAvailable:"); kB != math.MaxUint64 {
		limit = min(limit, kB<<10)
	}
	var space unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_AS, &space) == nil {
		limit = min(limit, space.Cur)
	}
	groups, _ := os.ReadFile("/proc/self/cgroup") // without it, only the top group is looked at
	_, group, _ := strings.Cut(string(groups), "0::")
	group, _, _ = strings.Cut(group, "\n")
	for group = path.Join("/", group); ; group = path.Dir(group) {
		limit = min(limit, numberIn(path.Join("/sys/fs/cgroup", group, "memory.max"), ""))
		if group == "/" {
			return min(limit, numberIn("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""))
		}
	}
}

// numberIn returns the number after a label in a file, or the greatest number if there is none.
func numberIn(file, label string) (n uint64) {
	text, _ := os.ReadFile(file)
	_, rest, _ := strings.Cut(string(text), label)
	if _, err := fmt.Sscan(rest, &n); err != nil {
		return math.MaxUint64
	}
	return n
}
