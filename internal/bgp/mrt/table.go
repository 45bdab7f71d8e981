package mrt

import (
	"fmt"
	"net/netip"
	"time"

	"hlpr/bgp/wire"
)

const (
	afiIPv4 = 1
	afiIPv6 = 2
)

// table reads the one row of a TABLE_DUMP record.
func (r *reader) table(c *cursor, at time.Time, afi uint16) {
	if afi != afiIPv4 && afi != afiIPv6 {
		r.skipped.Unsupported++
		return
	}
	e := Entry{Time: at, Kind: TableRow}
	c.bytes(4) // view and sequence number
	e.Prefix = netip.PrefixFrom(c.addr(afi == afiIPv6), int(c.uint8())).Masked()
	if !e.Prefix.IsValid() {
		c.fail("its prefix is too long")
	}
	c.bytes(5) // status, and when the route was learned
	e.Peer = Peer{Address: c.addr(afi == afiIPv6), ASN: c.asn(false)}
	r.row(c, e, r.twoOctet)
}

func (r *reader) tableV2(c *cursor, at time.Time, subtype uint16) {
	switch subtype {
	case peerIndex:
		r.index(c)
	case ribIPv4, ribIPv4AddPath:
		r.rows(c, at, wire.IPv4, subtype == ribIPv4AddPath)
	case ribIPv6, ribIPv6AddPath:
		r.rows(c, at, wire.IPv6, subtype == ribIPv6AddPath)
	default:
		r.skipped.Unsupported++
	}
}

func (r *reader) index(c *cursor) {
	c.bytes(4) // the collector's ID
	c.field()  // the view's name
	r.peers = r.peers[:0]
	for n := c.uint16(); n > 0 && c.err == nil; n-- {
		flags := c.uint8()
		r.peers = append(r.peers, Peer{ID: c.addr(false), Address: c.addr(flags&peerIPv6 != 0), ASN: c.asn(flags&peerFourOctet != 0)})
	}
}

func (r *reader) rows(c *cursor, at time.Time, family wire.Families, addPath bool) {
	c.uint32() // sequence number
	prefix, rest, ok := wire.CutPrefix(c.rest, family)
	c.rest = rest
	if !ok {
		c.fail("its prefix is too long, or cut short")
	}
	for n := c.uint16(); n > 0 && c.err == nil; n-- {
		peer := int(c.uint16())
		if peer >= len(r.peers) {
			c.fail("a row of %v names peer %d, and the index before it has %d peers", prefix, peer, len(r.peers))
			return
		}
		e := Entry{Time: at, Kind: TableRow, Peer: r.peers[peer], Prefix: prefix}
		c.uint32()
		if addPath { // after the time when the route was learned
			e.PathID = c.uint32()
		}
		r.row(c, e, r.fourOctet)
	}
}

// row reads the attributes that complete e.
func (r *reader) row(c *cursor, e Entry, decoder *wire.Decoder) {
	b := c.field()
	if c.err != nil {
		return
	}
	var err error
	e.Attributes, err = decoder.DecodeRow(b, wire.FamilyOf(e.Prefix))
	if err != nil {
		r.malformed(fmt.Errorf("%v: %w", e.Prefix, err))
		return
	}
	r.emit(e)
}
