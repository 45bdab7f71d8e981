package rib_test

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/internal/bgp/route"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A reference has the RIB's inputs, and works out each answer from nothing, by looking at all of them.
type reference struct {
	links    map[int]bool
	igp      map[netip.Prefix]answer
	statics  map[netip.Prefix]netip.Addr
	peers    map[netip.Addr]bool // those that have been up, and whether they are
	bgp      map[netip.Prefix]route.Choice
	external map[netip.Prefix]rib.Route
}

// An answer is where an address leads; nowhere without gateways.
type answer struct {
	gateways []rib.Gateway
	metric   routing.Cost
}

// resolve finds the longest match. A static route is passed over if its gateway leads nowhere, or if it has been tried.
func (m *reference) resolve(a netip.Addr, tried map[netip.Prefix]bool) answer {
	for link := range m.links {
		if a == ours(link).Addr {
			return answer{}
		} else if ours(link).Subnet.Contains(a) {
			return answer{gateways: []rib.Gateway{{Addr: a, Interface: link}}}
		}
	}
	for bits := a.BitLen(); bits > 0; bits-- {
		p, _ := a.Prefix(bits)
		foreign, known := m.igp[p]
		via, static := m.statics[p]
		switch {
		case known && foreign.metric < 2048:
			return foreign
		case static && !via.IsValid():
			return answer{}
		case static && !tried[p]:
			tried[p] = true
			if found := m.resolve(via, tried); found.gateways != nil {
				return found
			}
		}
		if known {
			return foreign
		}
	}
	return answer{}
}

// lookUp is resolve as seen from outside, where each static route has been worked out by itself.
func (m *reference) lookUp(a netip.Addr) answer {
	for bits := a.BitLen(); bits > 0 && !m.onLink(a); bits-- {
		p, _ := a.Prefix(bits)
		foreign, known := m.igp[p]
		if known && foreign.metric < 2048 {
			return foreign
		}
		if via, static := m.statics[p]; static && !via.IsValid() {
			return answer{}
		} else if found := m.static(p); found.gateways != nil {
			return found
		} else if known {
			return foreign
		}
	}
	if m.onLink(a) {
		return m.resolve(a, nil)
	}
	return answer{}
}

func (m *reference) onLink(a netip.Addr) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(m.links)), func(link int) bool { return ours(link).Subnet.Contains(a) })
}

func (m *reference) static(p netip.Prefix) answer {
	return m.resolve(m.statics[p], map[netip.Prefix]bool{p: true})
}

func (m *reference) nextHop(hop route.NextHop) []rib.Gateway {
	if _, known := m.peers[hop.Neighbor]; !known {
		return nil
	}
	if hop.Neighbor != reflector {
		return []rib.Gateway{{Addr: hop.Address, Interface: linkOf(hop.Neighbor)}}
	}
	if found := m.lookUp(hop.Address).gateways; found != nil {
		return found
	}
	return m.lookUp(reflector).gateways
}

// A forwarding is what an entry does with packets.
type forwarding struct {
	source   nexthop.Source
	gateways []rib.Gateway
}

func (m *reference) entry(p netip.Prefix) forwarding {
	offers := map[int]forwarding{} // by distance, with room for the order of names
	if c := m.bgp[p]; c.Exists() {
		gateways := m.nextHop(c.Primary)
		if _, known := m.peers[reflector]; gateways == nil && known && c.Primary.Neighbor == reflector {
			gateways = m.nextHop(c.Backup)
		}
		if gateways != nil {
			offers[map[bool]int{true: 300, false: 500}[c.Customer]] = forwarding{"bgp", gateways}
		}
	}
	if r, offered := m.external[p]; offered && m.lookUp(r.Via).gateways != nil {
		offers[10*int(r.Distance)+1] = forwarding{"mine", m.lookUp(r.Via).gateways}
	}
	if via, static := m.statics[p]; static && (!via.IsValid() || m.static(p).gateways != nil) {
		offers[12] = forwarding{"static", m.static(p).gateways}
	}
	for link := range m.links {
		if ours(link).Subnet == p {
			offers[0] = forwarding{source: "connected"}
		}
	}
	if len(offers) == 0 {
		return forwarding{}
	}
	return offers[slices.Min(slices.Collect(maps.Keys(offers)))]
}

func (m *reference) lost() map[rib.Gateway]bool {
	lost := map[rib.Gateway]bool{}
	var live []route.NextHop
	for peer, up := range m.peers {
		own := route.NextHop{Neighbor: peer, Address: peer}
		for _, g := range m.nextHop(own) {
			lost[g] = true
		}
		if up {
			live = append(live, own)
		}
	}
	for _, c := range m.bgp {
		live = append(live, c.Primary, c.Backup)
	}
	for _, hop := range live {
		for _, g := range m.nextHop(hop) {
			if m.peers[hop.Neighbor] {
				delete(lost, g)
			}
		}
	}
	for _, r := range m.external {
		for _, g := range m.lookUp(r.Via).gateways {
			delete(lost, g)
		}
	}
	return lost
}
