package session

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/internal/inputfile"
	"hlpr/internal/textfile"
)

// topTTL is what all our packets start with, so that a neighbor with GTSM (RFC 5082) can tell that they
// have crossed no router.
const topTTL = 255

var protocols = [...]configs.Protocol{configs.ProtocolHLP, configs.ProtocolBGP}

// A listener takes the connections of one protocol.
type listener struct {
	*net.TCPListener
	port  uint16
	keyed map[netip.Addr]bool
}

// wantedPort returns zero if nobody could connect: BGP's port takes a privilege, and may be another daemon's.
func wantedPort(c *configs.Config, protocol configs.Protocol) uint16 {
	if protocol == configs.ProtocolBGP && !c.Speaks(protocol) {
		return 0
	}
	return c.SessionsOf(protocol).Port
}

func listen(port uint16, passwords map[netip.Addr]string) (*listener, error) {
	l := &listener{port: port}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return errors.Join(control(raw, sendWithTopTTL), l.setKeys(raw, passwords))
	}}
	config.SetMultipathTCP(false) // it has no MD5
	socket, err := config.Listen(context.Background(), "tcp", fmt.Sprint(":", port))
	if err != nil {
		return nil, fmt.Errorf("cannot listen for neighbors: %w", err)
	}
	l.TCPListener = socket.(*net.TCPListener)
	return l, nil
}

// setKeys makes the kernel sign and check the segments of just the given neighbors (RFC 2385).
func (l *listener) setKeys(raw syscall.RawConn, passwords map[netip.Addr]string) error {
	return control(raw, func(fd int) (err error) {
		for addr := range l.keyed {
			if passwords[addr] == "" {
				err = errors.Join(err, setKey(fd, addr, ""))
			}
		}
		l.keyed = map[netip.Addr]bool{}
		for addr, password := range passwords {
			l.keyed[addr], err = true, errors.Join(err, setKey(fd, addr, password))
		}
		return err
	})
}

// listenAs opens, closes and keys the listeners.
func (p *process) listenAs(c *configs.Config, passwords map[netip.Addr]string) error {
	for protocol, l := range p.listeners {
		if l.port != wantedPort(c, protocol) {
			l.Close()
			delete(p.listeners, protocol)
		} else if raw, err := l.SyscallConn(); err != nil {
			return err
		} else if err := l.setKeys(raw, passwords); err != nil {
			return err
		}
	}
	for _, protocol := range protocols {
		if port := wantedPort(c, protocol); port != 0 && p.listeners[protocol] == nil {
			l, err := listen(port, passwords)
			if err != nil {
				return err
			}
			p.listeners[protocol] = l
			p.goroutines.Go(func() { p.accept(l, protocol) })
		}
	}
	return nil
}

func dialectOf(protocol configs.Protocol) bgp.Dialect {
	if protocol == configs.ProtocolBGP {
		return bgp.BGP4
	}
	return bgp.HLP
}

// protect prepares a socket that is about to connect to the neighbor.
func (n *neighbor) protect(_, _ string, raw syscall.RawConn) error {
	return control(raw, func(fd int) error {
		if n.password == "" {
			return sendWithTopTTL(fd)
		}
		return errors.Join(sendWithTopTTL(fd), setKey(fd, n.Address, n.password))
	})
}

func control(raw syscall.RawConn, f func(fd int) error) error {
	var err error
	closed := raw.Control(func(fd uintptr) { err = f(int(fd)) })
	return errors.Join(closed, err)
}

func isIPv6(fd int) bool {
	domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN) // if it fails, so does what follows
	return domain == unix.AF_INET6
}

func setForBothFamilies(fd, option4, option6, value int) error {
	err := unix.SetsockoptInt(fd, unix.IPPROTO_IP, option4, value)
	if isIPv6(fd) {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, option6, value))
	}
	return err
}

func sendWithTopTTL(fd int) error {
	return setForBothFamilies(fd, unix.IP_TTL, unix.IPV6_UNICAST_HOPS, topTTL)
}

func acceptOnlyTopTTL(fd int) error {
	return setForBothFamilies(fd, unix.IP_MINTTL, unix.IPV6_MINHOPCOUNT, topTTL)
}

// setKey removes the key if the password is empty.
func setKey(fd int, addr netip.Addr, password string) error {
	key := unix.TCPMD5Sig{Keylen: uint16(len(password))}
	copy(key.Key[:], password)
	switch {
	case isIPv6(fd):
		*(*unix.RawSockaddrInet6)(unsafe.Pointer(&key.Addr)) = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: addr.As16()}
	case addr.Is4():
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(&key.Addr)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: addr.As4()}
	default:
		return nil // the machine has no IPv6
	}
	if err := unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key); err != nil {
		return fmt.Errorf("the kernel refuses a TCP-MD5 key for %v: %w", addr, err)
	}
	return nil
}

func readPasswords(c *configs.Config) (map[netip.Addr]string, error) {
	passwords := map[netip.Addr]string{}
	for _, n := range c.Neighbors {
		if n.PasswordFile == "" {
			continue
		}
		text, err := textfile.ReadWithin(inputfile.Password, n.PasswordFile)
		if text = strings.TrimRight(text, "\n"); err == nil && (text == "" || len(text) > unix.TCP_MD5SIG_MAXKEYLEN || strings.Contains(text, "\n")) {
			err = fmt.Errorf("%s must hold one line of 1 to %d bytes", n.PasswordFile, unix.TCP_MD5SIG_MAXKEYLEN)
		}
		if passwords[n.Address] = text; err != nil {
			return nil, fmt.Errorf("neighbor %v: password_file: %w", n.Address, err)
		}
	}
	return passwords, nil
}
