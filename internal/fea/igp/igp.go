// Package igp mirrors the routes that other programs have put in the kernel: an IGP daemon's, or an operator's.
//
// It follows the kernel's notifications, so a change costs the same however many routes there are. The kernel says nothing
// when it drops IPv4 routes with their interface or their source address; [Mirror.Doubted] says whose to read again.
//
// The package imports rtnl for its types, and does no I/O.
package igp

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A Mirror is a copy of other programs' routes and nexthop objects.
type Mirror struct {
	routes  map[netip.Prefix][]rtnl.Path
	objects map[schema.NexthopID]rtnl.Nexthop
	users   map[support]map[netip.Prefix]bool
	stale   map[netip.Prefix]bool
}

// A support is one thing that a path hangs on.
type support struct {
	iface  int
	object schema.NexthopID
	source netip.Addr
}

func supportsOf(path rtnl.Path) []support {
	all := []support{{iface: path.Gateway.Interface}, {object: path.Object}, {source: path.Source}}
	return slices.DeleteFunc(all, func(s support) bool { return s == support{} })
}

// New returns an empty Mirror.
func New() *Mirror {
	return &Mirror{
		routes: map[netip.Prefix][]rtnl.Path{}, objects: map[schema.NexthopID]rtnl.Nexthop{},
		users: map[support]map[netip.Prefix]bool{}, stale: map[netip.Prefix]bool{},
	}
}

// Apply takes a notification. One that the Mirror has seen the effect of does no harm.
func (m *Mirror) Apply(c rtnl.Change) {
	if c.Nexthop.ID != 0 {
		m.setObject(c.Nexthop, !c.Deleted)
		return
	}
	paths := slices.DeleteFunc(slices.Clone(m.routes[c.Route.Prefix]), func(old rtnl.Path) bool {
		return slices.ContainsFunc(c.Route.Paths, func(named rtnl.Path) bool {
			return old.Metric == named.Metric && (c.Replaces || old.Gateway == named.Gateway && old.Object == named.Object)
		})
	})
	if !c.Deleted {
		paths = append(paths, c.Route.Paths...)
	}
	m.setPaths(c.Route.Prefix, paths)
}

func (m *Mirror) setPaths(p netip.Prefix, paths []rtnl.Path) {
	for _, path := range m.routes[p] {
		for _, s := range supportsOf(path) {
			delete(m.users[s], p)
			if len(m.users[s]) == 0 {
				delete(m.users, s)
			}
		}
	}
	delete(m.routes, p)
	for _, path := range paths {
		m.routes[p] = paths
		for _, s := range supportsOf(path) {
			if m.users[s] == nil {
				m.users[s] = map[netip.Prefix]bool{}
			}
			m.users[s][p] = true
		}
	}
	m.stale[p] = true
}

func (m *Mirror) dropPaths(p netip.Prefix, drop func(rtnl.Path) bool) {
	if slices.ContainsFunc(m.routes[p], drop) {
		m.setPaths(p, slices.DeleteFunc(slices.Clone(m.routes[p]), drop))
	}
}

// setObject also does what the kernel does in silence: the routes of an object go with it.
func (m *Mirror) setObject(n rtnl.Nexthop, present bool) {
	m.touchObject(n.ID)
	if present {
		m.objects[n.ID] = n
		return
	}
	delete(m.objects, n.ID)
	for _, p := range slices.Collect(maps.Keys(m.users[support{object: n.ID}])) {
		m.dropPaths(p, func(path rtnl.Path) bool { return path.Object == n.ID })
	}
}

func (m *Mirror) touchObject(id schema.NexthopID) {
	maps.Copy(m.stale, m.users[support{object: id}])
	for _, group := range m.objects {
		if slices.ContainsFunc(group.Group.Members, func(member rtnl.Member) bool { return member.ID == id }) {
			maps.Copy(m.stale, m.users[support{object: group.ID}])
		}
	}
}

// HasObjects reports whether other programs have any nexthop objects.
func (m *Mirror) HasObjects() bool { return len(m.objects) > 0 }

// SetObjects takes a dump of all nexthop objects.
func (m *Mirror) SetObjects(dump []rtnl.Nexthop) {
	gone := maps.Clone(m.objects)
	for _, n := range dump {
		delete(gone, n.ID)
		old, known := m.objects[n.ID]
		if !n.Ours && (!known || old.Gateway != n.Gateway || !slices.Equal(old.Group.Members, n.Group.Members)) {
			m.setObject(n, true)
		}
	}
	for _, n := range gone {
		m.setObject(n, false)
	}
}

// SetRoutes takes a dump, in place of the paths that it covers.
func (m *Mirror) SetRoutes(dump []rtnl.ForeignRoute, covers func(netip.Prefix, rtnl.Path) bool) {
	for _, p := range slices.Collect(maps.Keys(m.routes)) {
		m.dropPaths(p, func(path rtnl.Path) bool { return covers(p, path) })
	}
	for _, r := range dump {
		m.Apply(rtnl.Change{Route: r})
	}
}

// TouchInterface is for when an interface has begun or ceased to work.
func (m *Mirror) TouchInterface(index int) {
	maps.Copy(m.stale, m.users[support{iface: index}])
	for id, n := range m.objects {
		if n.Gateway.Interface == index {
			m.touchObject(id)
		}
	}
}

// Doubted adds the protocols whose IPv4 routes the kernel may have dropped in an event.
func (m *Mirror) Doubted(e rtnl.InterfaceEvent, protocols map[uint8]bool) {
	if !e.Flushed {
		return
	}
	for _, s := range []support{{iface: e.Index}, {source: e.Address}} {
		for p := range m.users[s] {
			for _, path := range m.routes[p] {
				if p.Addr().Is4() {
					protocols[path.Protocol] = true
				}
			}
		}
	}
}

// Settle yields the prefixes that may have changed, each with its route of the lowest metric that can be used.
// That is the zero Route if there is none.
func (m *Mirror) Settle(works func(iface int) bool, yield func(netip.Prefix, nexthop.Route)) {
	if len(m.stale) == 0 {
		return
	}
	for p := range m.stale {
		yield(p, m.best(m.routes[p], works))
	}
	m.stale = map[netip.Prefix]bool{}
}

func (m *Mirror) best(paths []rtnl.Path, works func(int) bool) nexthop.Route {
	var gateways []nexthop.Gateway
	var least uint32
	found := false
	for _, path := range paths {
		all := m.gateways(path)
		usable := slices.DeleteFunc(slices.Clone(all), func(g nexthop.Gateway) bool { return !works(g.Interface) })
		drops := slices.Equal(all, []nexthop.Gateway{{}})
		switch {
		case len(usable) == 0 && !drops:
		case !found || path.Metric < least:
			gateways, least, found = usable, path.Metric, true
		case path.Metric == least:
			gateways = append(gateways, usable...)
		}
	}
	if !found {
		return nexthop.Route{}
	}
	return nexthop.Route{Gateways: nexthop.SetOf(gateways...), Metric: min(routing.Cost(least), routing.MaxLinkCost), Source: nexthop.IGP}
}

// gateways lists where a path leads. One that drops its packets has just the zero Gateway.
func (m *Mirror) gateways(path rtnl.Path) (gateways []nexthop.Gateway) {
	if path.Object == 0 {
		return []nexthop.Gateway{path.Gateway}
	}
	members := m.objects[path.Object].Group.Members
	if members == nil {
		members = []rtnl.Member{{ID: path.Object}}
	}
	for _, member := range members {
		if n, exists := m.objects[member.ID]; exists {
			gateways = append(gateways, n.Gateway)
		}
	}
	return gateways
}
