package rib

import (
	"net/netip"
	"slices"

	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A Gateway is a next hop on a link.
type Gateway = nexthop.Gateway

// An Action is what becomes of a packet.
type Action string

// The actions.
const (
	Forward     Action = "forward"
	Blackhole   Action = "blackhole"   // drop it silently
	Unreachable Action = "unreachable" // drop it, and tell the sender
	Deliver     Action = "deliver"     // it is for a link of ours, and the kernel has its own route
)

// An Entry says how to forward packets for a prefix. The zero Entry stands for none.
// It names no origin or path, so that a whole table shares a handful of distinct entries.
type Entry struct {
	Source  nexthop.Source `json:"source"`
	Action  Action         `json:"action"`
	Primary Gateway        `json:"primary"`
	Backup  Gateway        `json:"backup"`

	// Shares is set where several gateways take the traffic. Primary is then the first, and there is no Backup.
	Shares routing.List[Share] `json:"shares,omitzero"`
	Views  routing.List[View]  `json:"views,omitzero"`

	// Via lists the next hops behind Primary and Shares, unless all are on links of ours.
	// If it has just one, those gateways are all that its route has, and change with it.
	Via routing.List[Recursion] `json:"via,omitzero"`
}

// A Recursion says which route resolves a next hop.
type Recursion struct {
	NextHop netip.Addr     `json:"next_hop"`
	Prefix  netip.Prefix   `json:"prefix,omitzero"` // unset for one on its neighbor's link
	Source  nexthop.Source `json:"source"`
}

// A Share is one of several gateways that are used together. Flows go to each in proportion to its weight.
type Share struct {
	Gateway
	Weight uint8 `json:"weight"`
}

// A View is the gateway for the packets of one neighbor AS.
type View struct {
	For routing.ASN `json:"for"`
	Gateway
}

// For returns the entry for the packets of a neighbor AS, if they have one of their own. Its backup is our own way.
func (e Entry) For(neighbor routing.ASN) (Entry, bool) {
	v, own := e.Views.Find(func(v View) bool { return v.For == neighbor })
	theirs := Entry{Source: e.Source, Action: Forward, Primary: v.Gateway}
	if other, found := e.Shares.Find(func(s Share) bool { return s.Gateway != v.Gateway }); found {
		theirs.Backup = other.Gateway
	} else if e.Primary != v.Gateway {
		theirs.Backup = e.Primary
	}
	return theirs, own
}

// A Hop is a next hop, resolved for one family. The zero Hop is one that does not resolve.
type Hop struct {
	gateways  routing.List[Gateway]
	first     Gateway
	several   bool
	recursion Recursion
	via       routing.List[Recursion] // what Entry.Via is for this hop alone
	weight    uint8
}

func hopOf(addr netip.Addr, r nexthop.Resolved, weight uint8) Hop {
	if r.Gateways.IsZero() {
		return Hop{}
	}
	h := Hop{gateways: r.Gateways, recursion: Recursion{addr, r.Prefix, r.Source}, weight: weight}
	h.first, _ = r.Gateways.Find(Gateway.IsValid)
	_, h.several = r.Gateways.Find(func(g Gateway) bool { return g != h.first })
	if r.Source != nexthop.Connected {
		h.via = routing.ListOf(h.recursion)
	}
	return h
}

// Resolves reports whether the hop has a gateway.
func (h *Hop) Resolves() bool { return h.first.IsValid() }

// Through returns the entry that forwards to a next hop, and to a backup if that fails. It is zero unless the first resolves.
func Through(source nexthop.Source, primary, backup *Hop) Entry {
	if !primary.Resolves() {
		return Entry{}
	}
	e := Entry{Source: source, Action: Forward, Primary: primary.first, Via: primary.via}
	if primary.several {
		e.share(primary.shares(1))
	} else {
		e.Backup, _ = backup.gateways.Find(func(g Gateway) bool { return g != e.Primary })
	}
	return e
}

// Across returns the entry that spreads the traffic over those of some next hops that resolve.
func Across(source nexthop.Source, hops []*Hop) Entry {
	hops = slices.DeleteFunc(hops, func(h *Hop) bool { return !h.Resolves() })
	switch len(hops) {
	case 0:
		return Entry{}
	case 1:
		return Through(source, hops[0], &unresolved)
	}
	var shares []Share
	var via []Recursion
	for _, h := range hops {
		shares, via = append(shares, h.shares(h.weight)...), append(via, h.recursion)
	}
	e := Entry{Source: source, Action: Forward, Primary: hops[0].first}
	e.share(shares)
	if slices.ContainsFunc(via, func(r Recursion) bool { return r.Source != nexthop.Connected }) {
		slices.SortFunc(via, func(a, b Recursion) int { return a.NextHop.Compare(b.NextHop) })
		e.Via = routing.ListOf(via...)
	}
	return e
}

// AppendView adds the view that sends the packets of a neighbor AS to a next hop, if that resolves.
func AppendView(views []View, neighbor routing.ASN, h *Hop) []View {
	if !h.Resolves() {
		return views
	}
	return append(views, View{neighbor, h.first})
}

func (h *Hop) shares(weight uint8) (shares []Share) {
	for g := range h.gateways.All() {
		shares = append(shares, Share{g, weight})
	}
	return shares
}

// share spreads the traffic over some gateways. One with a weight of zero gets none while another can take it.
// They are sorted, so that it takes no write to the kernel when another of them becomes the best.
func (e *Entry) share(shares []Share) {
	slices.SortStableFunc(shares, func(a, b Share) int { return a.Compare(b.Gateway) })
	shares = slices.CompactFunc(shares, func(a, b Share) bool { return a.Gateway == b.Gateway })
	weighty := slices.DeleteFunc(slices.Clone(shares), func(s Share) bool { return s.Weight == 0 })
	switch {
	case len(shares) < 2:
	case len(weighty) == 1:
		spare := shares[slices.IndexFunc(shares, func(s Share) bool { return s.Weight == 0 })]
		e.Primary, e.Backup = weighty[0].Gateway, spare.Gateway
	case len(weighty) == 0:
		for i := range shares {
			shares[i].Weight = 1
		}
		e.Primary, e.Shares = shares[0].Gateway, routing.ListOf(shares...)
	default:
		e.Primary, e.Shares = weighty[0].Gateway, routing.ListOf(weighty...)
	}
}
