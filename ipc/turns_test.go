package ipc_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	transport "hlpr/internal/ipc/bus"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

// await waits until something that the process's loop computes reads as wanted.
func (p process) await(t testing.TB, want string, state func() any) {
	t.Helper()
	testenv.Eventually(t, func() error {
		var got string
		p.do(func() { got = fmt.Sprint(state()) })
		if got != want {
			return fmt.Errorf("got %s, want %s", got, want)
		}
		return nil
	})
}

func TestAFirstComputationOfManyTurnsIsServedOnlyOnceComplete(t *testing.T) {
	b := newBus(t)
	const size = 100
	var node *ipc.Node
	var table *ipc.Table[int, string]
	allowed := size / 2
	o := b.startSettling("owner", func(n *ipc.Node) { node, table = n, ipc.Own(n, rows) }, func(time.Time) {
		if table.Len() < allowed {
			table.Set(table.Len(), "done")
			transport.More(node)
		}
		if table.Len() < size {
			transport.Withhold(node)
		}
	}, demo)
	var replica *ipc.Replica[int, string]
	atFirst := 0
	r := b.start("reader", func(n *ipc.Node) {
		replica = ipc.Follow(n, rows, nil)
		transport.OnComplete(replica, func() { atFirst = replica.Len() })
	})
	o.await(t, "50", func() any { return table.Len() })
	health, err := ipc.CallInstance(t.Context(), r.Node, o.Self(), ipc.Ping, ipc.None{})
	if err != nil || fmt.Sprint(health.Waiting) != "[its first computation]" {
		t.Errorf("halfway the owner waits for %v (%v)", health.Waiting, err)
	}
	o.do(func() { allowed = size })
	r.await(t, "100", func() any { return atFirst })
}

func TestAnEarlyTableBreaksACycleOfWaiting(t *testing.T) {
	b := newBus(t)
	echoer := ipc.Interface{Name: "reader", Major: 1}
	echoes, late := ipc.Spec[int, string]{Interface: echoer, Name: "echoes"}, ipc.Spec[int, string]{Interface: demo, Name: "late"}
	var heard *ipc.Replica[int, string]
	var lateTable *ipc.Table[int, string]
	b.startSettling("owner", func(n *ipc.Node) {
		heard, lateTable = ipc.Follow(n, echoes, nil), ipc.Own(n, late)
		early := ipc.Own(n, rows)
		transport.ServeEarly(early, func(time.Time) bool {
			early.Set(1, "early")
			return true
		})
	}, func(time.Time) { lateTable.Set(heard.Len(), "echoes") }, demo)
	var result *ipc.Replica[int, string]
	r := b.start("reader", func(n *ipc.Node) {
		ipc.Follow(n, rows, nil).Relay(echoes)
		result = ipc.Watch(n, late, nil)
	}, echoer)
	r.await(t, "map[1:echoes]", func() any { return maps.Collect(result.All()) })
}

func TestAReaderDoesWithoutATableThatAnOlderOwnerLacks(t *testing.T) {
	b := newBus(t)
	var replica *ipc.Replica[int, string]
	begun := false
	r := b.startSettling("reader", func(n *ipc.Node) { replica = transport.Optional(ipc.Follow(n, rows, nil)) }, func(time.Time) { begun = true })
	state := func() any { return []any{begun, transport.Absent(replica), maps.Collect(replica.All())} }
	for range 2 {
		older := b.start("owner", func(*ipc.Node) {}, ipc.Interface{Name: demo.Name, Major: demo.Major})
		r.await(t, "[true true map[]]", state)
		older.stop()
		newer := b.own(map[int]string{1: "one"})
		r.await(t, "[true false map[1:one]]", state)
		newer.stop()
	}
}

func TestInterfacesAreDiscoveredAsTheyComeAndGo(t *testing.T) {
	b := newBus(t)
	offer := func(name string) process {
		return b.start(name, func(*ipc.Node) {}, ipc.Interface{Name: name, Major: 1}, ipc.Interface{Name: name + "-routes", Major: 1})
	}
	first := offer("owner")
	live, atFirst := map[string]bool{}, ""
	r := b.startSettling("reader", func(n *ipc.Node) {
		matches := func(name string) bool { return strings.HasSuffix(name, "-routes") }
		transport.Discover(n, matches, func(i ipc.Interface, alive bool) { live[i.Name] = alive })
	}, func(time.Time) {
		if atFirst == "" {
			atFirst = fmt.Sprint(live)
		}
	})
	r.await(t, "map[owner-routes:true]", func() any { return atFirst })
	second := offer("other")
	first.stop()
	r.await(t, "map[other-routes:true owner-routes:false]", func() any { return live })

	b.stopFinder()
	second.stop()
	b.startFinder()
	r.await(t, "map[other-routes:false owner-routes:false]", func() any { return live })
}

func TestAnInterfaceBelongsToTheLongestNameThatFits(t *testing.T) {
	b := newBus(t)
	b.mustReload("[process.owner-two]\nmanual = true\n")
	for name, want := range map[string]string{"owner-two-routes": "for owner-two to offer", "owners": "may offer only", "owner-a.b": "may offer only"} {
		node, err := ipc.Join(t.Context(), b.dir, "owner", zerolog.Nop(), ipc.Interface{Name: name, Major: 1})
		if err == nil {
			node.Close()
		}
		wantError(t, err, want)
	}
	b.start("owner-two", func(*ipc.Node) {}, ipc.Interface{Name: "owner-two-routes", Major: 1})
}
