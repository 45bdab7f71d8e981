package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// MaxPassword is the longest key of TCP-MD5, in bytes.
const MaxPassword = unix.TCP_MD5SIG_MAXKEYLEN

// topTTL is what all our packets start with, so that a neighbor with GTSM (RFC 5082) can tell that they
// have crossed no router.
const topTTL = 255

// protect prepares a socket that is about to connect to the neighbor.
func (n *Neighbor) protect(_, _ string, raw syscall.RawConn) error {
	return control(raw, func(fd int) error {
		if n.config.Password == "" {
			return sendWithTopTTL(fd)
		}
		return errors.Join(sendWithTopTTL(fd), setKey(fd, n.config.Address, n.config.Password))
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
