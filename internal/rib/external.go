package rib

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"hlpr/internal/bgp/route"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A Route is what a process offers for a prefix, when it is a source of routes.
type Route struct {
	Distance Distance   `json:"distance"`
	Action   Action     `json:"action,omitzero"` // Forward if it is unset
	Via      netip.Addr `json:"via,omitzero"`    // the next hop; a link-local one names its interface as its zone
	Backup   netip.Addr `json:"backup,omitzero"` // the next hop for when that fails, or does not resolve
}

// An External is the source of the routes of another process. Its next hops are resolved as a static route's are.
type External struct {
	table[Route]
	name nexthop.Source
}

// AddExternal registers a source, unless its name is taken.
func (r *RIB) AddExternal(name nexthop.Source) (*External, error) {
	if _, taken := r.find(name); taken || name == nexthop.IGP || name == "" {
		return nil, fmt.Errorf("a source of routes cannot be called %q: choose another name", name)
	}
	x := &External{name: name}
	x.init(r, externalHops, x.offer)
	r.Add(name, x)
	return x, nil
}

// Set notes the route for a prefix. If it refuses the route, the prefix has none from this source.
func (x *External) Set(p netip.Prefix, r Route) error {
	if err := r.check(p); err != nil {
		x.Delete(p)
		return err
	}
	x.set(p, r)
	return nil
}

// Delete notes that a prefix has no route.
func (x *External) Delete(p netip.Prefix) {
	if p == p.Masked() {
		x.set(p, Route{})
	}
}

func (r *Route) check(p netip.Prefix) error {
	switch action := cmp.Or(r.Action, Forward); {
	case p != p.Masked():
		return fmt.Errorf("the prefix has bits set beyond its length; did you mean %v?", p.Masked())
	case !routing.Routable(p):
		return errors.New("packets for this prefix cannot be forwarded")
	case r.Distance < 1 || r.Distance > MaxDistance:
		return fmt.Errorf("the distance is %d, and must be from 1 to %d", r.Distance, MaxDistance)
	case action != Forward && action != Blackhole && action != Unreachable:
		return fmt.Errorf("the action is %.20q, and must be forward, blackhole or unreachable", action)
	case action != Forward && (r.Via.IsValid() || r.Backup.IsValid()):
		return fmt.Errorf("a route with the action %s takes no next hop", action)
	case action == Forward && !r.Via.IsValid():
		return errors.New("a route that forwards needs a next hop in via")
	}
	return cmp.Or(checkNextHop(p, r.Via), checkNextHop(p, r.Backup))
}

func checkNextHop(p netip.Prefix, via netip.Addr) error {
	switch {
	case via.IsUnspecified() || via.IsMulticast() || via.IsLoopback() || via.Is4In6():
		return fmt.Errorf("%v cannot be a next hop", via)
	case via.Is4() && p.Addr().Is6():
		return fmt.Errorf("an IPv6 prefix needs an IPv6 next hop, which %v is not", via)
	case nexthop.IsLinkLocal(via) != (via.Zone() != ""):
		return fmt.Errorf("%.80s: a next hop names its interface just if it is link-local, as in fe80::1%%eth0", via)
	}
	return nil
}

func externalHops(r *Route) iter.Seq[route.NextHop] {
	return slices.Values([]route.NextHop{{Address: r.Via}, {Address: r.Backup}})
}

func (x *External) offer(r *Route, is4 bool) (Entry, Distance) {
	if !r.Via.IsValid() {
		return Entry{Source: x.name, Action: r.Action}, r.Distance
	}
	hops := x.rib.NextHops
	primary, backup := hops.Get(route.NextHop{Address: r.Via}, is4), hops.Get(route.NextHop{Address: r.Backup}, is4)
	if !primary.Resolves() {
		primary = backup
	}
	return Through(x.name, primary, backup), r.Distance
}
