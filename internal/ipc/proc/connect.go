package proc

import (
	"net"
	"strings"

	"github.com/nats-io/nats.go"

	"hlpr/configs"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
	"hlpr/internal/system/unixsock"
)

// endpoint leads to the bus that the directory names. Our own server is reached through dial.
func (d Dir) endpoint(user string, dial dialer) bus.Endpoint {
	return func() (string, []nats.Option, error) {
		server, err := d.Bus()
		if err != nil || server.URL != "" {
			return server.URL, externalOptions(server.Bus), err
		}
		_, err = d.Password(user)
		return "nats://bus", []nats.Option{nats.SetCustomDialer(dial), nats.SkipHostLookup(), login(user, d.PasswordFile(user))}, err
	}
}

func externalOptions(server configs.Bus) (options []nats.Option) {
	if server.CAFile != "" {
		options = append(options, nats.RootCAs(server.CAFile))
	}
	if server.CertFile != "" {
		options = append(options, nats.ClientCert(server.CertFile, server.KeyFile))
	}
	if server.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(server.CredentialsFile))
	}
	if server.User != "" {
		options = append(options, login(server.User, server.PasswordFile))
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
	server, err := d.Bus()
	if err != nil {
		return nil, err
	}
	return net.DialTimeout("tcp", server.Address, bus.CallTimeout)
}

func (d Dir) dialSocket() (net.Conn, error) {
	conn, err := unixsock.Dial(d.Socket())
	if err != nil {
		return nil, err // and not a nil *net.UnixConn, which the client would take for a connection and close
	}
	return conn, nil
}
