package rib

import (
	"net/netip"

	"hlpr/hlp"
)

// A Way is how we reach an address of another router of our AS. The zero Way stands for none.
type Way struct {
	Gateway Gateway      `json:"gateway"`
	Prefix  netip.Prefix `json:"prefix"` // of the route that gives it
	Metric  hlp.Cost     `json:"metric"` // of that route, if another program has put it in the kernel
	Source  Source       `json:"source"`
}

// SetIGPWay notes what the kernel's other routes say of an address; the zero Way if they say nothing.
func (r *RIB) SetIGPWay(addr netip.Addr, way Way) {
	if r.igp[addr] = way; way == (Way{}) {
		delete(r.igp, addr)
	}
	for bits := range addr.BitLen() + 1 {
		p, _ := addr.Prefix(bits)
		r.Touch(p)
	}
	r.resolveNeighbors()
}

// hidesIGP reports whether a route for a prefix would take an internal neighbor's packets away from the IGP.
func (r *RIB) hidesIGP(p netip.Prefix) bool {
	for addr, way := range r.igp {
		if way.Prefix.Bits() > 0 && p.Bits() > way.Prefix.Bits() && p.Contains(addr) {
			return true
		}
	}
	return false
}

// Resolve finds the way to an address of another router of our AS. A link of ours wins. Otherwise it is
// the longest match among static routes and those of an IGP; a default route proves nothing, and does not count.
func (r *RIB) Resolve(addr netip.Addr) Way {
	if link, connected := r.connected.Toward(addr); connected {
		return Way{Gateway: Gateway{Addr: addr.WithZone(""), Interface: link.Interface}, Prefix: link.Subnet, Source: FromConnected}
	}
	way := r.igp[addr]
	for bits := addr.BitLen(); bits > max(way.Prefix.Bits(), 0); bits-- {
		p, _ := addr.Prefix(bits)
		if entry, static := r.staticEntry(p); static && entry.Action == Forward {
			return Way{Gateway: entry.Primary, Prefix: p, Source: FromStatic}
		} else if static {
			return Way{}
		}
	}
	if way.Prefix.Bits() <= 0 {
		return Way{}
	}
	return way
}

// SetMatePrefixes notes what another router of our AS originates. Packets for those that we do not go to it.
func (r *RIB) SetMatePrefixes(mate netip.Addr, prefixes hlp.Prefixes) {
	if r.matePrefixes[mate] == prefixes {
		return
	}
	r.touchMatePrefixes(mate)
	r.matePrefixes[mate], r.matesOf = prefixes, map[netip.Prefix][]netip.Addr{}
	r.touchMatePrefixes(mate)
	for addr, list := range r.matePrefixes {
		for p := range list.All() {
			r.matesOf[p] = append(r.matesOf[p], addr)
		}
	}
}

func (r *RIB) touchMatePrefixes(mate netip.Addr) {
	for p := range r.matePrefixes[mate].All() {
		r.Touch(p)
	}
}

// mateEntry leads to the nearest of the routers that originate a prefix.
func (r *RIB) mateEntry(p netip.Prefix) Entry {
	var nearest netip.Addr
	entry := Entry{Source: FromInternal, Action: Unreachable}
	for _, mate := range r.matesOf[p] {
		n, best := r.neighbors[mate], r.neighbors[nearest]
		gateway := n.gateway(p.Addr().Is4())
		if n.up && gateway.IsValid() && (!nearest.IsValid() || n.Cost < best.Cost || n.Cost == best.Cost && mate.Less(nearest)) {
			nearest, entry.Action, entry.Primary = mate, Forward, gateway
		}
	}
	return entry
}
