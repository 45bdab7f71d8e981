package process

import (
	"context"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"hlpr/finder"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/roster"
	"hlpr/internal/testenv"
)

// startSlowFEA runs a bus with a fea that takes a while over each of its routes, and cannot remove the last few.
func startSlowFEA(t *testing.T, routes, stuck int, each time.Duration) proc.Dir {
	dir := proc.Dir(t.TempDir())
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	options := finder.Options{Dir: dir, ConfigFile: testenv.Root("configs/hlpr.toml"), Processes: roster.Names(), Log: zerolog.Nop()}
	running.Go(func() { _ = finder.Run(t.Context(), options) }) // without it, Join never returns
	join := func(offers bus.Interface, order bus.Order[bus.None, bus.None], obey func()) *proc.Node {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		node, err := proc.Join(ctx, dir, offers.Name, zerolog.Nop(), offers)
		testenv.Check(t, err)
		t.Cleanup(func() {
			running.Wait()
			node.Close()
		})
		bus.Handle(node, order, func(bus.None) (bus.None, error) {
			obey()
			return bus.None{}, nil
		})
		return node
	}
	closed := false
	session, fea := join(schema.Session, schema.CloseSessions, func() {}), join(schema.FEA, schema.RemoveRoutes, func() { closed = true })
	table := bus.Own(fea, schema.KernelRoutes)
	prefix := func(n int) netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, byte(n), 0}), 24) }
	for n := range routes {
		table.Set(prefix(n), schema.KernelRoute{})
	}
	running.Go(func() { _ = session.Run(t.Context(), func(time.Time) {}) })
	running.Go(func() {
		_ = fea.Run(t.Context(), func(time.Time) {
			if closed && table.Len() > stuck {
				time.Sleep(each)
				table.Delete(prefix(table.Len() - 1))
				bus.More(fea)
			}
		})
	})
	return dir
}

const testPatience = 2 * time.Second

func TestAWithdrawalWaitsForAsLongAsRoutesKeepLeaving(t *testing.T) {
	t.Parallel()
	const routes = 100
	dir := startSlowFEA(t, routes, 0, (busyFactor+1)*testPatience/routes)
	testenv.Check(t, Withdraw(t.Context(), dir, testPatience))
	node, err := proc.Dial(dir)
	testenv.Check(t, err)
	defer node.Close()
	left := bus.Follow(node, schema.KernelRoutes, nil)
	testenv.Check(t, node.Sync(t.Context()))
	if left.Len() > 0 {
		t.Errorf("it has returned with %d routes left", left.Len())
	}
}

func TestAWithdrawalThatStallsSaysWhatIsLeft(t *testing.T) {
	t.Parallel()
	err := Withdraw(t.Context(), startSlowFEA(t, 10, 3, 0), testPatience)
	if err == nil || !strings.Contains(err.Error(), "up to 3 routes remain in the kernel: fea has removed none for 6s") {
		t.Errorf("got %v", err)
	}
}
