// Package wire encodes and decodes the messages of BGP-4, for IPv4 and IPv6 unicast. It does no I/O,
// and imports bgp and routing.
//
// Two [Open] messages settle a [Session], from which a [Decoder] and an [Encoder] of UPDATEs are made.
// Between them a route is a prefix and its [Attributes]: one string, the same whichever session it
// came over, so that a table can intern it. Decoding allocates that string and nothing else, and
// encoding allocates nothing.
//
// A faulty UPDATE costs as little as RFC 7606 allows: the attribute, else the message's routes, and
// the session only if it is uncertain which routes are meant.
package wire

import "encoding/binary"

var be = binary.BigEndian

// word reads a big-endian number from a packed string.
func word(s string) uint32 {
	_ = s[3]
	return uint32(s[0])<<24 | uint32(s[1])<<16 | uint32(s[2])<<8 | uint32(s[3])
}
