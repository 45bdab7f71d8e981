package mrt

import (
	"errors"
	"fmt"
	"net/netip"

	"hlpr/hlp"
)

// A cursor reads the fields of a record. After the first fault it gives zeros, so that one check at the end is enough.
type cursor struct {
	rest []byte
	err  error
}

var errShort = errors.New("its fields exceed its length")

func (c *cursor) fail(format string, args ...any) {
	if c.err == nil {
		c.rest, c.err = nil, fmt.Errorf(format, args...)
	}
}

func (c *cursor) bytes(n int) []byte {
	if n > len(c.rest) {
		c.fail("%w", errShort)
		return make([]byte, n)
	}
	b := c.rest[:n]
	c.rest = c.rest[n:]
	return b
}

func (c *cursor) uint8() uint8   { return c.bytes(1)[0] }
func (c *cursor) uint16() uint16 { return be.Uint16(c.bytes(2)) }
func (c *cursor) uint32() uint32 { return be.Uint32(c.bytes(4)) }

// field reads two bytes of length, and that many more.
func (c *cursor) field() []byte { return c.bytes(int(c.uint16())) }

func (c *cursor) asn(fourOctet bool) hlp.ASN {
	if fourOctet {
		return hlp.ASN(c.uint32())
	}
	return hlp.ASN(c.uint16())
}

func (c *cursor) addr(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.AddrFrom16([16]byte(c.bytes(16)))
	}
	return netip.AddrFrom4([4]byte(c.bytes(4)))
}
