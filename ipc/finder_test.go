package ipc_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"hlpr/internal/testenv"
	"hlpr/ipc"
)

func TestACallFindsItsProcessByInterfaceAndVersion(t *testing.T) {
	b := newBus(t)
	b.start("owner", func(n *ipc.Node) {
		ipc.Handle(n, ipc.Method[int, int]{Interface: demo, Name: "half"}, func(n int) (int, error) {
			if n%2 == 1 {
				return 0, errors.New("that is odd")
			}
			return n / 2, nil
		})
	}, demo)
	caller := b.start("reader", func(*ipc.Node) {})
	for _, c := range []struct {
		major, minor int
		method       string
		argument     int
		want         string
	}{
		{1, 2, "half", 8, "4 <nil>"},
		{1, 0, "half", 8, "4 <nil>"},
		{1, 0, "half", 7, "0 that is odd"},
		{1, 0, "third", 9, "0 owner has no method owner.third"},
		{1, 3, "half", 8, "0 owner/1.3 is needed, but owner offers owner/1.2"},
		{2, 0, "half", 8, "0 owner/2.0 is needed, but owner offers owner/1.2"},
	} {
		method := ipc.Method[int, int]{Interface: ipc.Interface{Name: demo.Name, Major: c.major, Minor: c.minor}, Name: c.method}
		if got := fmt.Sprintln(ipc.Call(t.Context(), caller.Node, method, c.argument)); got != c.want+"\n" {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestASecondOwnerOfAnInterfaceIsRefused(t *testing.T) {
	b := newBus(t)
	b.own(nil)
	if _, err := ipc.Join(t.Context(), b.dir, "owner", zerolog.Nop(), demo); err == nil || !strings.Contains(err.Error(), "owner is running already") {
		t.Errorf("got %v", err)
	}
}

// Any NATS client can take part, with nothing from this package but the files in the directory.
func TestTheFinderAnnouncesABirthAndASuddenDeath(t *testing.T) {
	b := newBus(t)
	watcher, mortal := b.client("reader"), b.client("other")
	notices, err := watcher.SubscribeSync("hlpr.notice")
	check(t, errors.Join(err, watcher.Flush()))
	check(t, contains(mortal.ask("hlpr.order.other.finder.any.finder.register", `{"name":"other","incarnation":"1","pid":42}`), "result"))
	mortal.Close()

	for _, alive := range []bool{true, false} {
		msg, err := notices.NextMsg(testenv.Patience)
		check(t, err)
		var notice ipc.Notice
		check(t, json.Unmarshal(msg.Data, &notice))
		if notice.Alive != alive || notice.Instance.PID != 42 {
			t.Errorf("got %s, want alive to be %v", msg.Data, alive)
		}
	}
}
