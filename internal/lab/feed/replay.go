package feed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/bgp/mrt"
)

// A Source is one of the neighbors that an MRT file has recorded.
type Source struct {
	Address netip.Addr
	ASN     hlp.ASN
}

func (s Source) String() string { return fmt.Sprintf("%v (%v)", s.Address, s.ASN) }

// Busiest returns the source with the most entries in a file. A name, if given, is an address or an AS
// number that it must have.
func Busiest(path, name string) (Source, error) {
	entries := map[Source]int{}
	if _, err := mrt.ReadFile(path, func(e mrt.Entry) error {
		entries[Source{e.Peer.Address, e.Peer.ASN}]++
		return nil
	}); err != nil {
		return Source{}, err
	}
	all := slices.SortedFunc(maps.Keys(entries), func(a, b Source) int { return cmp.Or(entries[b]-entries[a], a.Address.Compare(b.Address)) })
	addr, _ := netip.ParseAddr(name)
	asn, _ := hlp.ParseASN(name)
	for _, s := range all {
		if name == "" || addr.IsValid() && s.Address == addr || asn != 0 && s.ASN == asn {
			return s, nil
		}
	}
	if all == nil {
		return Source{}, fmt.Errorf("%s has no IPv4 or IPv6 unicast route", path)
	}
	return Source{}, fmt.Errorf("%s has nothing from %q; its peers are %v", path, name, all)
}

// A Replay is what was sent of a file.
type Replay struct {
	Announced, Withdrawn int
	Unsendable           int // their attributes fit in no message, or we have no next hop of their family
	mrt.Skipped
}

// Replay sends what one source has said in a file, as fast as the router takes it. Where that source's
// session ended, its routes are withdrawn.
func (s *Session) Replay(ctx context.Context, path string, source Source) (r Replay, err error) {
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	standing := map[netip.Prefix]bool{}
	send := func(p netip.Prefix, a wire.Attributes) error {
		err := s.Announce(a, p)
		delete(standing, p)
		switch {
		case errors.Is(err, wire.ErrTooLarge) || errors.Is(err, wire.ErrNextHop):
			r.Unsendable++
			return s.Announce(wire.Attributes{}, p)
		case a.IsZero():
			r.Withdrawn++
		default:
			r.Announced, standing[p] = r.Announced+1, true
		}
		return err
	}
	r.Skipped, err = mrt.ReadFile(path, func(e mrt.Entry) (err error) {
		switch {
		case Source{e.Peer.Address, e.Peer.ASN} != source:
		case e.Kind == mrt.PeerDown:
			for p := range standing {
				err = cmp.Or(err, send(p, wire.Attributes{}))
			}
		default:
			err = send(e.Prefix, e.Attributes)
		}
		return err
	})
	if err == nil {
		err = s.Finish()
	}
	return r, cmp.Or(context.Cause(ctx), err)
}
