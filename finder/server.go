package finder

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/unixsock"
)

const (
	startTimeout = 30 * time.Second
	// linger lets a client that the server has refused finish writing, and so go on to read why.
	linger = time.Second
)

// An ownServer is the embedded NATS server, on a loopback port and behind a Unix socket.
type ownServer struct {
	dir     proc.Dir
	server  *server.Server
	address string
	socket  *net.UnixListener
	relays  sync.WaitGroup
}

func startServer(dir proc.Dir, users []string, log zerolog.Logger) (*ownServer, error) {
	options := &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT,
		NoSigs: true, NoSystemAccount: true,
		AuthTimeout: startTimeout.Seconds(), // a starved process is not an intruder
	}
	for _, name := range users {
		user, err := account(dir, name)
		if err != nil {
			return nil, err
		}
		options.Users = append(options.Users, user)
	}
	s, err := server.NewServer(options)
	if err != nil {
		return nil, err
	}
	s.SetLogger(serverLog{log}, false, false)
	b := &ownServer{dir: dir, server: s}
	if s.Start(); !s.ReadyForConnections(startTimeout) {
		s.Shutdown()
		return nil, errors.New("the bus cannot listen on 127.0.0.1; is the loopback interface up?")
	}
	if err := b.advertise(); err != nil {
		b.stop()
		return nil, err
	}
	return b, nil
}

// advertise opens the socket and writes the bus file.
func (b *ownServer) advertise() (err error) {
	b.address = b.server.Addr().String()
	if b.socket, err = unixsock.Listen(b.dir.Socket()); err != nil {
		return err
	}
	b.relays.Go(func() {
		for {
			conn, err := b.socket.AcceptUnix()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				b.relays.Go(func() { b.relay(conn) })
			}
		}
	})
	if err := b.dir.SetBus(proc.Bus{Address: b.address}); err != nil {
		return err
	}
	return admitViewers(b.dir)
}

// relay joins a connection on the Unix socket to the server, which listens only on TCP.
func (b *ownServer) relay(client *net.UnixConn) {
	defer client.Close()
	conn, err := net.Dial("tcp", b.address)
	if err != nil {
		return
	}
	var upward sync.WaitGroup
	upward.Go(func() {
		if _, err := io.Copy(conn, client); err != nil {
			_, _ = io.Copy(io.Discard, client)
		}
		conn.Close()
	})
	_, _ = io.Copy(client, conn) // either end's error is just the end of the connection
	_, _ = client.CloseWrite(), client.SetReadDeadline(time.Now().Add(linger))
	upward.Wait()
}

func (b *ownServer) stop() {
	_ = os.Remove(b.dir.BusFile()) // a stale one does no harm
	if b.socket != nil {
		_ = b.socket.Close()
		_ = os.Remove(b.dir.Socket())
	}
	b.server.Shutdown()
	b.server.WaitForShutdown()
	b.relays.Wait()
}

// serverLog passes the server's complaints to our log.
type serverLog struct{ log zerolog.Logger }

func (l serverLog) Errorf(format string, v ...any) {
	l.log.Warn().Msg("nats: " + fmt.Sprintf(format, v...))
}
func (l serverLog) Fatalf(format string, v ...any) {
	l.log.Error().Msg("nats: " + fmt.Sprintf(format, v...))
}
func (l serverLog) Warnf(format string, v ...any) {
	l.log.Debug().Msg("nats: " + fmt.Sprintf(format, v...))
}
func (serverLog) Noticef(string, ...any) {}
func (serverLog) Debugf(string, ...any)  {}
func (serverLog) Tracef(string, ...any)  {}
