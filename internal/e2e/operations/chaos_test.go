package operations_test

import (
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
	"hlpr/lab/topology"
)

var (
	chaosFaults = flag.Int("chaos.faults", 60, "how many faults the chaos test causes")
	chaosSeed   = flag.Uint64("chaos.seed", 1, "the seed of the chaos test")
)

// childrenOf returns the processes that a supervisor is running just now, ready or not.
func childrenOf(supervisor int) (children []*os.Process) {
	stats, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range stats {
		stat, _ := os.ReadFile(path)
		_, rest, _ := strings.Cut(string(stat), ") ")
		if fields := strings.Fields(rest); len(fields) > 1 && fields[1] == strconv.Itoa(supervisor) {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			if child, err := os.FindProcess(pid); err == nil {
				children = append(children, child)
			}
		}
	}
	return children
}

// Processes of all routers are killed and paused, singly and together, while links fail and return.
// Steady traffic runs over links that stay up, and must lose nothing.
func TestChaos(t *testing.T) {
	g, _, err := topology.Load(testenv.Root("configs/labs/mixed.toml"))
	check(t, err)
	n := rig.StartNetwork(t, g)
	n.AwaitReference()
	supervisors := n.AwaitSettled().Routers

	// Both ways, these pairs' best paths use only links that are spared, and no failure makes a better one.
	var stops []func() int
	for _, pair := range [][2]string{{"S1", "T1"}, {"M1", "T2"}} {
		stops = append(stops, n.Flow(n.Node(pair[0]), n.Node(pair[1]), 2*time.Millisecond))
	}
	var failing []topology.Edge
	for _, name := range []string{"T1-M2", "T2-M2", "T2-M3", "M2-M3", "M2-S1", "M2-S2", "M3-S2"} {
		links, err := g.Between(name)
		check(t, err)
		failing = append(failing, links...)
	}

	random, counts := rand.New(rand.NewPCG(*chaosSeed, 0)), map[string]int{}
	var paused sync.WaitGroup
	for fault := range *chaosFaults {
		victims := childrenOf(supervisors[random.IntN(len(supervisors))].PID)
		random.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
		kind := []string{"kill", "kill", "kill several", "kill all", "pause", "link", "link"}[random.IntN(7)]
		counts[kind]++
		switch kind {
		case "link":
			e := failing[random.IntN(len(failing))]
			n.SwitchLink(e, n.LinksDown[e])
		case "pause":
			length := time.Duration(random.IntN(1500)) * time.Millisecond
			for _, p := range victims[:min(len(victims), 1+random.IntN(2))] {
				_ = p.Signal(syscall.SIGSTOP) // it may have died of an earlier fault
				paused.Go(func() {
					time.Sleep(length)
					_ = p.Signal(syscall.SIGCONT)
				})
			}
		default:
			for _, p := range victims[:min(len(victims), map[string]int{"kill": 1, "kill several": 3, "kill all": 6}[kind])] {
				_ = p.Kill()
			}
		}
		time.Sleep(time.Duration(random.IntN(150)) * time.Millisecond)
		if fault%20 == 19 { // no router is kept down for longer than graceful restart lasts
			paused.Wait()
			n.AwaitReference()
		}
	}
	paused.Wait()
	n.AwaitReference()
	sent := 0
	for _, stop := range stops {
		sent += stop()
	}
	n.CheckPackets()
	t.Logf("faults: %v; packets sent: %d", counts, sent)
}
