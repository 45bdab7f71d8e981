package ipc

import (
	"net"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"hlpr/configs"
	"hlpr/internal/inputfile"
	"hlpr/internal/textfile"
	"hlpr/internal/unixsock"
)

// connect reaches the bus that the directory names. Our own server is reached through dial.
func (n *Node) connect(dir Dir, dial dialer) error {
	bus, err := dir.Bus()
	if err != nil {
		return err
	}
	url, options := bus.URL, externalOptions(bus.Bus)
	if url == "" {
		if _, err := dir.Password(n.self.Name); err != nil {
			return err
		}
		url, options = "nats://bus", []nats.Option{
			nats.SetCustomDialer(dial), nats.SkipHostLookup(), login(n.self.Name, dir.PasswordFile(n.self.Name)),
		}
	}
	conn, err := nats.Connect(url, append(options,
		nats.Name(n.self.Name), nats.Timeout(callTimeout),
		nats.PingInterval(callTimeout), nats.MaxPingsOutstanding(6),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.CustomReconnectDelay(func(attempts int) time.Duration { return min(time.Duration(attempts)*retryWait, time.Second) }),
		nats.ReconnectBufSize(-1), // what was published while we were away is stale
		nats.ReconnectHandler(func(*nats.Conn) { n.Post(n.rejoin) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { n.log.Warn().Err(err).Msg("bus error") }),
	)...)
	if err != nil {
		return err
	}
	n.conn = conn
	if err := n.subscribe(); err != nil {
		conn.Close()
		return err
	}
	return nil
}

func externalOptions(bus configs.Bus) (options []nats.Option) {
	if bus.CAFile != "" {
		options = append(options, nats.RootCAs(bus.CAFile))
	}
	if bus.CertFile != "" {
		options = append(options, nats.ClientCert(bus.CertFile, bus.KeyFile))
	}
	if bus.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(bus.CredentialsFile))
	}
	if bus.User != "" {
		options = append(options, login(bus.User, bus.PasswordFile))
	}
	return options
}

// login reads the password for each connection, so that it can be changed under a running router.
func login(user, passwordFile string) nats.Option {
	return nats.UserInfoHandler(func() (string, string) {
		password, _ := textfile.ReadWithin(inputfile.Password, passwordFile) // without it we are refused, and say so
		return user, strings.TrimSpace(password)
	})
}

// A dialer connects the NATS client wherever the bus is now, whatever address the client asks for.
type dialer func() (net.Conn, error)

func (dial dialer) Dial(_, _ string) (net.Conn, error) { return dial() }

func (d Dir) dialTCP() (net.Conn, error) {
	bus, err := d.Bus()
	if err != nil {
		return nil, err
	}
	return net.DialTimeout("tcp", bus.Address, callTimeout)
}

func (d Dir) dialSocket() (net.Conn, error) { return unixsock.Dial(d.Socket()) }
