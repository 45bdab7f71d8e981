package bus

import (
	"context"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"
)

func TestTheWatchdogIsFedBetweenInputsButNotInsideOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notify")
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: path})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	t.Setenv("NOTIFY_SOCKET", path)
	n := newNode("owner", nil, zerolog.Nop())
	n.watchdog.interval = time.Millisecond
	drain := func() (feeds int) {
		for {
			_ = socket.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
			if _, err := socket.Read(make([]byte, 64)); err != nil {
				return feeds
			}
			feeds++
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	for range 3 { // all in one turn
		n.Post(func() {
			if before, during := drain(), drain(); before != 1 || during != 0 {
				t.Errorf("fed %d times before an input and %d times during it", before, during)
			}
		})
	}
	if err := n.Run(ctx, func(time.Time) { stop() }); err != nil {
		t.Fatal(err)
	}
}
