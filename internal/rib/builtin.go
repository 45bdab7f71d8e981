package rib

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// connected is the source of the subnets of our links, with the interface of each.
type connected map[netip.Prefix]int

func (c connected) Offer(p netip.Prefix) (Entry, Distance) {
	if iface, ours := c[p]; ours {
		return Entry{Source: nexthop.Connected, Action: Deliver, Primary: Gateway{Interface: iface}}, ConnectedDistance
	}
	return Entry{}, 0
}

func (r *RIB) trackConnected(p netip.Prefix) {
	_, was := r.connected[p]
	delete(r.connected, p)
	iface, is := r.tracker.Subnet(p)
	if is && routing.Routable(p) {
		r.connected[p] = iface
	}
	if was || is {
		r.Touch(p)
	}
}

// static is the source of the configured routes.
type static struct {
	gateways map[netip.Prefix]netip.Addr
	entries  map[netip.Prefix]Entry // of those that resolve
}

func (s *static) Offer(p netip.Prefix) (Entry, Distance) { return s.entries[p], StaticDistance }

// SetStatics notes the static routes. Each has a gateway, or the zero address for a blackhole.
func (r *RIB) SetStatics(gateways map[netip.Prefix]netip.Addr) {
	for p := range r.static.gateways {
		if _, stays := gateways[p]; !stays {
			r.tracker.SetStatic(p, netip.Addr{}, false)
		}
	}
	for p, via := range gateways {
		if old, known := r.static.gateways[p]; !known || old != via {
			r.tracker.SetStatic(p, via, true)
		}
	}
	r.static.gateways = maps.Clone(gateways)
}

func (r *RIB) trackStatic(p netip.Prefix) {
	var entry Entry
	if via, configured := r.static.gateways[p]; via.IsValid() {
		entry = Through(nexthop.Static, new(hopOf(via, r.tracker.Gateway(p), 1)), &unresolved)
	} else if configured {
		entry = Entry{Source: nexthop.Static, Action: Blackhole}
	}
	if entry != r.static.entries[p] {
		put(r.static.entries, p, entry)
		r.Touch(p)
	}
}

// UnresolvedStatics lists, in order, the static routes whose gateways do not resolve.
func (r *RIB) UnresolvedStatics() []netip.Prefix {
	unresolved := []netip.Prefix{}
	for p := range r.static.gateways {
		if r.static.entries[p].Action == "" {
			unresolved = append(unresolved, p)
		}
	}
	slices.SortFunc(unresolved, netip.Prefix.Compare)
	return unresolved
}

// originated is the source of our own prefixes. Without their entries, packets for an unused address of ours would
// bounce off a provider's covering prefix.
type originated map[netip.Prefix]bool

func (o originated) Offer(p netip.Prefix) (Entry, Distance) {
	if o[p] {
		return Entry{Source: nexthop.Local, Action: Unreachable}, OriginatedDistance
	}
	return Entry{}, 0
}

// SetOriginated notes the prefixes that this router originates.
func (r *RIB) SetOriginated(prefixes iter.Seq[netip.Prefix]) {
	gone := maps.Clone(r.originated)
	for p := range prefixes {
		delete(gone, p)
		if !r.originated[p] {
			r.originated[p] = true
			r.Touch(p)
		}
	}
	for p := range gone {
		delete(r.originated, p)
		r.Touch(p)
	}
}
