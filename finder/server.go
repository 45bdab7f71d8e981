package finder

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/rs/zerolog"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/system/unixsock"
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
	users   []*server.User
	socket  *net.UnixListener
	relays  sync.WaitGroup
}

func startServer(dir proc.Dir, names []string, log zerolog.Logger) (*ownServer, error) {
	b := &ownServer{dir: dir}
	users, err := b.accounts(names)
	if err != nil {
		return nil, err
	}
	s, err := server.NewServer(serverOptions(users))
	if err != nil {
		return nil, err
	}
	b.server, b.users = s, users
	s.SetLogger(serverLog{log}, false, false)
	s.Start()
	if !s.ReadyForConnections(startTimeout) {
		s.Shutdown()
		return nil, errors.New("the bus cannot listen on 127.0.0.1; is the loopback interface up?")
	}
	if err := b.advertise(); err != nil {
		b.stop()
		return nil, err
	}
	return b, nil
}

func serverOptions(users []*server.User) *server.Options {
	options := &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, Users: users,
		NoSigs: true, NoSystemAccount: true,
		AuthTimeout: startTimeout.Seconds(), // a starved process is not an intruder
	}
	return options.Clone() // the server writes to its users
}

// accounts returns one for each name. Those that the server has already keep their passwords.
func (b *ownServer) accounts(names []string) (users []*server.User, _ error) {
	for _, name := range names {
		if at := slices.IndexFunc(b.users, func(u *server.User) bool { return u.Username == name }); at >= 0 {
			users = append(users, b.users[at])
			continue
		}
		user, err := account(b.dir, name)
		if err != nil {
			return nil, err
		}
		users = append(users, user)
	}
	return users, nil
}

// admit makes these the users of the running server. Any other loses its connections.
func (b *ownServer) admit(names []string) error {
	users, err := b.accounts(names)
	if err != nil || slices.Equal(users, b.users) {
		return err
	}
	if err := b.server.ReloadOptions(serverOptions(users)); err != nil {
		return fmt.Errorf("changing the users of the bus: %w", err)
	}
	b.users = users
	return nil
}

// advertise opens the socket and writes the bus file.
func (b *ownServer) advertise() (err error) {
	b.address = b.server.Addr().String()
	b.socket, err = unixsock.Listen(b.dir.Socket())
	if err != nil {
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
