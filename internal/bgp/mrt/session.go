package mrt

import (
	"errors"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
)

// stateEstablished is that state's number in a record.
const stateEstablished = 6

// session reads a BGP4MP record: a message from a peer, or a change in its session's state.
func (r *reader) session(c *cursor, at time.Time, subtype uint16) {
	fourOctet := subtype == bgpMessage4 || subtype == bgpStateChange4
	if !fourOctet && subtype != bgpMessage && subtype != bgpStateChange {
		r.skipped.Unsupported++
		return
	}
	e := Entry{Time: at, Peer: Peer{ASN: c.asn(fourOctet)}}
	c.asn(fourOctet) // the collector's
	c.uint16()       // its interface
	afi := c.uint16()
	if afi != afiIPv4 && afi != afiIPv6 {
		r.skipped.Unsupported++
		return
	}
	e.Peer.Address = c.addr(afi == afiIPv6)
	c.addr(afi == afiIPv6) // the collector's

	if subtype == bgpStateChange || subtype == bgpStateChange4 {
		if from, to := c.uint16(), c.uint16(); c.err == nil && from == stateEstablished && to != from {
			e.Kind = PeerDown
			r.emit(e)
		}
		return
	}
	decoder := r.twoOctet
	if fourOctet {
		decoder = r.fourOctet
	}
	if header := c.bytes(bgp.HeaderSize); bgp.Type(header[bgp.HeaderSize-1]) == bgp.TypeUpdate {
		r.routes(e, decoder, c.rest)
	}
}

func (r *reader) routes(e Entry, decoder *wire.Decoder, body []byte) {
	u := &r.update
	if refusal := decoder.Decode(body, u); refusal != nil {
		r.malformed(errors.New(refusal.Text))
	} else if errors.Is(u.Fault, wire.ErrWithdrawn) {
		r.malformed(u.Fault)
	}
	e.Kind = Withdraw
	for _, e.Prefix = range u.Withdrawn {
		r.emit(e)
	}
	for _, group := range u.Announced {
		e.Kind, e.Attributes = Announce, group.Attributes
		for _, e.Prefix = range group.Prefixes {
			r.emit(e)
		}
	}
}
