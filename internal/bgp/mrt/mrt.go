// Package mrt reads the routing tables and updates that routers and collectors record (RFC 6396 and
// 8050), and writes tables. It imports bgp, bgp/wire and hlp.
//
// Reading streams, in the memory of one record. Only IPv4 and IPv6 unicast routes are read.
package mrt

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"hlpr/bgp/wire"
	"hlpr/hlp"
)

var be = binary.BigEndian

// A record starts with a time, a type, a subtype and a length.
const headerSize = 12

// The types of record, and their subtypes.
const (
	typeTable       = 12 // its subtype is an AFI
	typeTableV2     = 13
	typeBGP         = 16
	typeBGPMicros   = 17
	peerIndex       = 1
	ribIPv4         = 2
	ribIPv6         = 4
	ribIPv4AddPath  = 8
	ribIPv6AddPath  = 10
	bgpStateChange  = 0
	bgpMessage      = 1
	bgpMessage4     = 4
	bgpStateChange4 = 5
)

// The flags of a peer in the index.
const (
	peerIPv6      = 1
	peerFourOctet = 2
)

// maxRecord is far above a prefix's rows at the largest collectors, and keeps a false length from taking all memory.
const maxRecord = 16 << 20

// A Kind is what an entry says.
type Kind uint8

// The kinds of entry.
const (
	TableRow Kind = iota + 1
	Announce
	Withdraw
	PeerDown // the session has left the established state, and its routes are gone
)

func (k Kind) String() string {
	return [...]string{"", "table row", "announce", "withdraw", "peer down"}[k]
}

// A Peer is a neighbor of the router that made the file.
type Peer struct {
	Address netip.Addr
	ASN     hlp.ASN
	ID      netip.Addr // only TABLE_DUMP_V2 has it
}

// An Entry is one thing that a file says about one peer.
type Entry struct {
	Time       time.Time // of the record
	Kind       Kind
	Peer       Peer
	Prefix     netip.Prefix    // unset for PeerDown
	PathID     uint32          // tells apart a peer's rows for one prefix, if it sent several
	Attributes wire.Attributes // set for TableRow and Announce
}

// An Error is a fault at a place in a file.
type Error struct {
	File   string
	Offset int64 // of the record, in the uncompressed data
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("%s: at byte %d: %v", e.File, e.Offset, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// Skipped counts what a sound file holds that gave no entry, or not the one that it meant.
type Skipped struct {
	Unsupported int   // records of other protocols, families and extensions
	Malformed   int   // rows and UPDATEs that a router would refuse; as there, an UPDATE may turn into withdrawals
	First       error // what was wrong with the first of those, and where
}

// Notes describes what was skipped, one kind to a line.
func (s Skipped) Notes() (notes []string) {
	if s.Unsupported > 0 {
		notes = append(notes, fmt.Sprintf("records of other protocols, families or extensions, left out: %d", s.Unsupported))
	}
	if s.Malformed > 0 {
		notes = append(notes, fmt.Sprintf("malformed rows and updates, left out: %d (the first is %v)", s.Malformed, s.First))
	}
	return notes
}
