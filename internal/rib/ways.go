package rib

import (
	"net/netip"
	"slices"

	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A Way is the resolved next hop of a neighbor's address, with one of its gateways. The zero Way stands for none.
type Way struct {
	Gateway Gateway        `json:"gateway"`
	Prefix  netip.Prefix   `json:"prefix"` // of the route that gives it
	Metric  routing.Cost   `json:"metric"` // of that route, if another program has put it in the kernel
	Source  nexthop.Source `json:"source"`
}

// WayOf returns the Way for a resolved next hop.
func WayOf(r nexthop.Resolved) Way {
	first, _ := r.Gateways.Find(Gateway.IsValid)
	return Way{Gateway: first, Prefix: r.Prefix, Metric: r.Metric, Source: r.Source}
}

// ways tracks the addresses of the neighbors that need not share a link with us. The kernel routes our sessions with them.
type ways struct {
	addresses map[netip.Addr]Way
	watchlist nexthop.Watchlist[netip.Addr]
	stale     []netip.Addr
	wanted    map[netip.Addr]bool
	shielded  map[netip.Prefix]int // the prefixes that would hide the IGP's route to that many of them
}

// Way finds the way to an address, as of the last Track.
func (r *RIB) Way(addr netip.Addr) Way {
	if link := r.tracker.OnLink(addr); link != (nexthop.Resolved{}) {
		return WayOf(link)
	}
	return WayOf(r.tracker.Resolve(addr))
}

// SetRemote notes the addresses of the neighbors that need not share a link with us. Track reports the way to each,
// and no learned route takes their packets away from the IGP.
func (r *RIB) SetRemote(addresses []netip.Addr) {
	w := &r.ways
	for addr := range w.wanted {
		w.watchlist.Remove(addr, addr)
		w.stale = append(w.stale, addr)
	}
	w.wanted = map[netip.Addr]bool{}
	for _, addr := range addresses {
		w.wanted[addr] = true
		w.watchlist.Add(addr, addr)
		w.stale = append(w.stale, addr)
	}
}

func (w *ways) touch(p netip.Prefix) { w.stale = slices.AppendSeq(w.stale, w.watchlist.Within(p)) }

func (w *ways) hidesIGP(p netip.Prefix) bool { return w.shielded[p] > 0 }

func (r *RIB) trackWays(yield func(netip.Addr, Way)) {
	w := &r.ways
	for _, addr := range w.stale {
		var way Way
		if w.wanted[addr] {
			way = r.Way(addr)
		}
		if way == w.addresses[addr] {
			continue
		}
		r.shield(addr, w.addresses[addr], -1)
		r.shield(addr, way, +1)
		put(w.addresses, addr, way)
		yield(addr, way)
	}
	w.stale = nil
}

// shield counts the prefixes that have an address, and are longer than the IGP's route to it.
func (r *RIB) shield(addr netip.Addr, way Way, change int) {
	for bits := addr.BitLen(); way.Source == nexthop.IGP && bits > way.Prefix.Bits(); bits-- {
		p, _ := addr.Prefix(bits)
		put(r.ways.shielded, p, r.ways.shielded[p]+change)
		r.Touch(p)
	}
}

// put stores a value, or deletes the key for the zero value.
func put[K, V comparable](m map[K]V, k K, v V) {
	if v == *new(V) {
		delete(m, k)
	} else {
		m[k] = v
	}
}

// IGPWays is all that a fea of version 1.0 tells of the IGP: the way to each address of an internal neighbor.
type IGPWays map[netip.Addr]Way

// Set notes the way to an address, or with the zero Way that there is none. It reports the prefixes whose routes that concerns.
func (w IGPWays) Set(addr netip.Addr, way Way, changed func(netip.Prefix)) {
	old := w[addr]
	put(w, addr, way)
	for _, p := range []netip.Prefix{old.Prefix, way.Prefix} {
		if p.IsValid() {
			changed(p)
		}
	}
}

// Route returns the IGP's route for a prefix, as far as the ways show it; the zero Route if they do not.
func (w IGPWays) Route(p netip.Prefix) (r nexthop.Route) {
	var gateways []Gateway
	for addr, way := range w {
		if way.Prefix != p {
			continue
		}
		if way.Gateway.Addr == addr && !p.IsSingleIP() {
			way.Gateway.Addr = netip.Addr{} // the prefix is on that link
		}
		gateways = append(gateways, way.Gateway)
		r = nexthop.Route{Metric: max(r.Metric, way.Metric), Source: nexthop.IGP}
	}
	r.Gateways = nexthop.SetOf(gateways...)
	return r
}
