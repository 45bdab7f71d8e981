package nexthop

import (
	"net/netip"

	"github.com/gaissmai/bart"
)

// A Tracker keeps a [Table] in step with our addresses, the static routes and the IGP's.
//
// A link of ours wins, even over a longer route. Otherwise the longest match does, and for one prefix the lower metric
// in the kernel. A static route counts only while its own gateway resolves, and not through itself.
//
// The input methods only take notes; [Tracker.Settle] reworks what they touched.
type Tracker struct {
	table  Table
	links  links
	routes bart.Table[offers]

	gateways Watchlist[netip.Prefix] // the static routes, by their gateways
	stale    map[netip.Prefix]bool
}

// KernelMetric is the metric of our routes in the kernel, static ones included.
const KernelMetric = 2048

// offers is what the IGP and the configuration say of one prefix.
type offers struct {
	igp    Route // zero if there is none
	static bool
	via    netip.Addr // of the static route; unset for a blackhole
}

// NewTracker returns a Tracker that resolves nothing.
func NewTracker() *Tracker {
	return &Tracker{links: links{own: map[netip.Addr][]Address{}, named: map[string][]Address{}}}
}

// SetAddress notes that we have an address, or no longer do.
func (t *Tracker) SetAddress(a Address, present bool) {
	t.links.set(a, present)
	if IsLinkLocal(a.Addr) {
		t.touch(linkLocal)
		return
	}
	t.touch(host(a.Addr))
	t.touch(a.Subnet.Masked())
	for p := range t.routes.Subnets(a.Subnet) {
		t.touch(p)
	}
}

// SetIGP notes another program's route for a prefix; the zero Route says that there is none.
func (t *Tracker) SetIGP(p netip.Prefix, r Route) {
	o, _ := t.routes.Get(p)
	o.igp = r
	t.set(p, o)
}

// SetStatic notes a static route, or that it is gone. One without a gateway is a blackhole.
func (t *Tracker) SetStatic(p netip.Prefix, via netip.Addr, present bool) {
	o, _ := t.routes.Get(p)
	t.gateways.Remove(o.via, p)
	o.static, o.via = present, netip.Addr{}
	if present {
		o.via = via
		t.gateways.Add(via, p)
	}
	t.set(p, o)
}

func (t *Tracker) set(p netip.Prefix, o offers) {
	if o == (offers{}) {
		t.routes.Delete(p)
	} else {
		t.routes.Insert(p, o)
	}
	t.touch(p)
}

// touch has a prefix looked at again, and with it the static routes whose gateways are in it.
func (t *Tracker) touch(p netip.Prefix) {
	if t.stale[p] || !p.IsValid() {
		return
	}
	if t.stale == nil {
		t.stale = map[netip.Prefix]bool{}
	}
	t.stale[p] = true
	for static := range t.gateways.Within(p) {
		t.touch(static)
	}
}

// Settle brings the table up to date. It then yields each prefix that was touched, with its row; the zero Route if it has none.
// Nothing that the Tracker says of any other prefix, or of an address outside these, has changed.
func (t *Tracker) Settle(yield func(netip.Prefix, Route)) {
	stale := t.stale
	t.stale = nil
	for p := range stale {
		if r := t.row(p); r != (Route{}) {
			t.table.Set(p, r)
		} else {
			t.table.Delete(p)
		}
	}
	for p := range stale {
		r, _ := t.table.Get(p)
		yield(p, r)
	}
}

func (t *Tracker) row(p netip.Prefix) Route {
	if p.IsSingleIP() && t.links.own[p.Addr()] != nil {
		return Route{Source: Local}
	}
	if iface, connected := t.Subnet(p); connected {
		return OnLink(iface, Connected)
	}
	if _, onLink := t.links.subnets.LookupPrefix(p); onLink || p.Bits() == 0 {
		return Route{}
	}
	o, _ := t.routes.Get(p)
	return t.flatten(p, o, map[netip.Prefix]bool{})
}

// flatten returns the route that wins for a prefix, with its gateways on our links. It tries no static route twice.
func (t *Tracker) flatten(p netip.Prefix, o offers, tried map[netip.Prefix]bool) Route {
	switch {
	case o.igp != Route{} && o.igp.Metric < KernelMetric || !o.static:
		return o.igp
	case !o.via.IsValid():
		return Route{Source: Static}
	}
	if via := t.gateway(p, o.via, tried); via != (Resolved{}) {
		return Route{Gateways: via.Gateways, Metric: via.Metric, Source: Static}
	}
	return o.igp
}

// gateway resolves the gateway of the static route for a prefix.
func (t *Tracker) gateway(static netip.Prefix, via netip.Addr, tried map[netip.Prefix]bool) Resolved {
	if tried[static] || t.links.own[via] != nil {
		return Resolved{}
	}
	tried[static] = true
	if link := t.links.toward(via); link != (Resolved{}) || IsLinkLocal(via) {
		return link.For(static.Addr().Is4())
	}
	for p, o := range t.routes.Supernets(host(via)) {
		if p.Bits() == 0 {
			break
		}
		if r := t.flatten(p, o, tried); r != (Route{}) {
			return r.Resolve(p, via).For(static.Addr().Is4())
		}
	}
	return Resolved{}
}

// Resolve is [Table.Resolve], except that a link-local address resolves if its zone names an interface of ours.
func (t *Tracker) Resolve(addr netip.Addr) Resolved {
	if IsLinkLocal(addr) {
		return t.links.toward(addr)
	}
	return t.table.Resolve(addr)
}

// OnLink resolves an address only if it is on a link of ours, even one that is our own.
func (t *Tracker) OnLink(addr netip.Addr) Resolved { return t.links.toward(addr) }

// Subnet reports whether a prefix is the subnet of a link of ours, and on which interface.
func (t *Tracker) Subnet(p netip.Prefix) (iface int, connected bool) {
	if ours, connected := t.links.subnets.Get(p); connected {
		return ours[0].Interface, true
	}
	return 0, false
}

// Gateway resolves the gateway of the static route for a prefix.
func (t *Tracker) Gateway(static netip.Prefix) Resolved {
	o, _ := t.routes.Get(static)
	if !o.via.IsValid() {
		return Resolved{}
	}
	return t.gateway(static, o.via, map[netip.Prefix]bool{})
}
