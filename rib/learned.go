package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/decision"
	"hlpr/hlp"
)

// SetWeights notes each neighbor's share of the traffic under multipath. One with a weight of zero gets none
// while another can take it.
func (r *RIB) SetWeights(weights map[netip.Addr]uint8) {
	old := r.weights
	r.weights = weights
	changed := func(neighbor netip.Addr) bool { return old[neighbor] != weights[neighbor] }
	for neighbor := range weights {
		if changed(neighbor) {
			r.touchVia(changed)
			return
		}
	}
}

// learnedEntry returns the entry that the protocols give, and for HLP the origin that it leads to.
func (r *RIB) learnedEntry(p netip.Prefix) (entry Entry, origin hlp.ASN) {
	is4 := p.Addr().Is4()
	origin, best := r.Island.Best(p, func(c *hlp.Choice) bool {
		n := r.neighbors[c.Neighbor]
		return n.gateway(is4).IsValid() && !r.distrusted[FromHLP]
	})
	if c, _ := r.bgp.Get(p); c.Exists() && (origin == 0 || c.Beats(&best.Route)) && hlp.Routable(p) && !r.distrusted[FromBGP] {
		if entry = r.bgpEntry(&c, is4); entry.Primary.IsValid() {
			return entry, 0
		}
	}
	switch {
	case origin == 0:
		return Entry{}, 0
	case r.neighbors[best.Neighbor].Held: // others still send us these packets, so a covering prefix would send them back
		return Entry{Source: FromHLP, Action: Unreachable}, origin
	}
	return r.hlpEntry(&best, is4), origin
}

func (r *RIB) hlpEntry(c *hlp.Choice, is4 bool) Entry {
	gateway := func(neighbor netip.Addr) Gateway { return new(r.neighbors[neighbor]).gateway(is4) }
	entry := forward(FromHLP, gateway(c.Neighbor), gateway(c.Backup))
	if !c.Equals.IsZero() {
		shares := []Share{{entry.Primary, r.weights[c.Neighbor]}}
		for neighbor := range c.Equals.All() {
			shares = append(shares, Share{gateway(neighbor), r.weights[neighbor]})
		}
		entry.share(shares)
	}
	var views []View
	for v := range c.Views.All() {
		views = append(views, View{v.For, gateway(v.Neighbor)})
	}
	entry.Views = validViews(views)
	return entry
}

func (r *RIB) bgpEntry(c *decision.Choice, is4 bool) Entry {
	entry := forward(FromBGP, r.bgpGateway(c.Primary, is4), r.bgpGateway(c.Backup, is4))
	if !c.Equals.IsZero() {
		shares := []Share{{entry.Primary, r.weights[c.Primary.Neighbor]}}
		for hop := range c.Equals.All() {
			shares = append(shares, Share{r.bgpGateway(hop, is4), r.weights[hop.Neighbor]})
		}
		entry.share(shares)
	}
	var views []View
	for v := range c.Views.All() {
		views = append(views, View{v.For, r.bgpGateway(v.NextHop, is4)})
	}
	entry.Views = validViews(views)
	return entry
}

func validViews(views []View) hlp.List[View] {
	return hlp.ListOf(slices.DeleteFunc(views, func(v View) bool { return !v.IsValid() })...)
}

// forward never lets the backup stand in for a primary that lacks the family: its neighbor may be in the
// same position, with us as its backup.
func forward(source Source, primary, backup Gateway) Entry {
	if primary == backup {
		backup = Gateway{}
	}
	return Entry{Source: source, Action: Forward, Primary: primary, Backup: backup}
}

// share spreads the traffic over some gateways. They are sorted, so that it takes no write to the kernel when
// another of them becomes the best.
func (e *Entry) share(shares []Share) {
	shares = slices.DeleteFunc(shares, func(s Share) bool { return !s.IsValid() })
	slices.SortFunc(shares, func(a, b Share) int { return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.Interface, b.Interface)) })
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
		e.Primary, e.Shares = shares[0].Gateway, hlp.ListOf(shares...)
	default:
		e.Primary, e.Shares = weighty[0].Gateway, hlp.ListOf(weighty...)
	}
}
