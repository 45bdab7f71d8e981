package ipc_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"hlpr/finder"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var check = testenv.Check

// background runs f until stop is called or the test ends.
func background(t *testing.T, f func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- f(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return stop
}

const ourRouter = "[router]\nasn = 64500\nid = '192.0.2.1'\n"

type bus struct {
	*testing.T
	dir        ipc.Dir
	config     string // the file
	stopFinder func()
}

func newBus(t *testing.T) *bus {
	t.Parallel()
	b := &bus{T: t, dir: ipc.Dir(t.TempDir()), config: testenv.File(t, "hlpr.toml", ourRouter)}
	b.startFinder()
	return b
}

func (b *bus) startFinder() {
	b.stopFinder = background(b.T, func(ctx context.Context) error {
		return finder.Run(ctx, finder.Options{Dir: b.dir, ConfigFile: b.config, Processes: []string{"owner", "reader", "other"}, Log: zerolog.Nop()})
	})
	testenv.Eventually(b, func() error {
		node, err := ipc.Dial(b.dir)
		if err == nil {
			defer node.Close()
			_, err = ipc.Call(b.Context(), node, ipc.List, ipc.None{})
		}
		return err
	})
}

type process struct {
	*ipc.Node
	stop func()
}

// start joins the bus, lets wire set the node up, and runs it.
func (b *bus) start(name string, wire func(*ipc.Node), offers ...ipc.Interface) process {
	return b.startSettling(name, wire, func(time.Time) {}, offers...)
}

func (b *bus) startSettling(name string, wire func(*ipc.Node), settle func(time.Time), offers ...ipc.Interface) process {
	node, err := ipc.Join(b.Context(), b.dir, name, zerolog.Nop(), offers...)
	check(b, err)
	wire(node)
	return process{node, background(b.T, func(ctx context.Context) error {
		defer node.Close()
		return node.Run(ctx, settle)
	})}
}

func (p process) do(f func()) { p.Do(context.Background(), f) }

// loseBatches puts a relay in front of the bus, for the processes that join from now on.
// It drops as many of the next batches as the counter says.
func (b *bus) loseBatches() *atomic.Int32 {
	server, err := b.dir.Bus()
	check(b, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(b, err)
	b.Cleanup(func() { listener.Close() })
	check(b, b.dir.SetBus(ipc.Bus{Address: listener.Addr().String()}))

	var toLose atomic.Int32
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client, server.Address, &toLose)
		}
	}()
	return &toLose
}

func relay(client net.Conn, address string, toLose *atomic.Int32) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	for in := bufio.NewReader(server); err == nil; {
		var line string
		line, err = in.ReadString('\n')
		var payload []byte
		if words := strings.Fields(line); strings.HasPrefix(line, "MSG ") || strings.HasPrefix(line, "HMSG ") {
			size, _ := strconv.Atoi(words[len(words)-1])
			payload = make([]byte, size+len("\r\n"))
			_, err = io.ReadFull(in, payload)
		}
		if strings.HasPrefix(line, "MSG hlpr.rows.") && toLose.Load() > 0 {
			toLose.Add(-1)
			continue
		}
		fmt.Fprint(client, line, string(payload))
	}
}
