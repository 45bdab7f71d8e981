package fea

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"hlpr/internal/fea/igp"
	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
)

// igpFeed publishes the routes of other programs.
type igpFeed struct {
	mirror *igp.Mirror
	routes *bus.Table[netip.Prefix, nexthop.Route]

	// A rib of version 1.0 reads only the way to each address of an internal neighbor.
	table    nexthop.Table
	ways     *bus.Table[netip.Addr, rib.Way]
	internal []netip.Addr
	waysDue  bool

	objectsDue, allDue bool
	doubted            map[uint8]bool // the protocols whose IPv4 routes are to be read again
	reading            bool
	meanwhile          []rtnl.Change // what was notified while they were being read
}

func newIGPFeed(node bus.Member) igpFeed {
	return igpFeed{mirror: igp.New(), routes: bus.Own(node, schema.IGPRoutes), ways: bus.Own(node, schema.IGPWays), doubted: map[uint8]bool{}}
}

func everyPath(netip.Prefix, rtnl.Path) bool { return true }

func (g *igpFeed) notice(e rtnl.Event) {
	g.allDue, g.objectsDue = g.allDue || e.Overrun, g.objectsDue || e.Overrun
	for _, c := range e.Foreign {
		g.mirror.Apply(c)
		if g.reading && c.Nexthop.ID == 0 {
			g.meanwhile = append(g.meanwhile, c)
		}
	}
	for _, i := range e.Interfaces {
		g.objectsDue = g.objectsDue || i.Damaged && g.mirror.HasObjects()
		g.mirror.Doubted(i, g.doubted)
	}
}

func (p *process) publishIGP(now time.Time) error {
	g := &p.igp
	if g.objectsDue {
		objects, err := p.conn.Nexthops()
		if err != nil {
			return err
		}
		g.mirror.SetObjects(objects)
		g.objectsDue = false
	}
	if (g.allDue || len(g.doubted) > 0) && !g.reading && !now.Before(p.restUntil) {
		p.readIGP()
	}
	g.mirror.Settle(p.interfaces.works, func(prefix netip.Prefix, r nexthop.Route) {
		g.routes.Put(prefix, r)
		g.table.Delete(prefix)
		if r != (nexthop.Route{}) && len(g.internal) > 0 {
			g.table.Set(prefix, r)
		}
		g.waysDue = true
	})
	if g.waysDue {
		g.publishWays()
	}
	return nil
}

func (g *igpFeed) setInternal(addresses []netip.Addr) {
	if len(g.internal) == 0 && len(addresses) > 0 {
		for prefix, r := range g.routes.All() {
			g.table.Set(prefix, r)
		}
	}
	g.internal, g.waysDue = addresses, true
}

func (g *igpFeed) publishWays() {
	g.waysDue = false
	for addr := range g.ways.All() {
		if !slices.Contains(g.internal, addr) {
			g.ways.Delete(addr)
		}
	}
	for _, addr := range g.internal {
		g.ways.Put(addr, rib.WayOf(g.table.Resolve(addr)))
	}
}

// readIGP reads the routes that are in doubt. It does so off the loop, since the kernel walks its whole table for that.
func (p *process) readIGP() {
	g := &p.igp
	all, protocols := g.allDue, g.doubted
	g.reading, g.allDue, g.doubted = true, false, map[uint8]bool{}
	p.helpers.Go(func() {
		routes, err := readForeign(all, slices.Collect(maps.Keys(protocols)))
		p.node.Post(func() {
			meanwhile := g.meanwhile
			g.reading, g.meanwhile = false, nil
			if err != nil {
				g.allDue = true
				p.retryAfter(err)
				return
			}
			g.mirror.SetRoutes(routes, func(p netip.Prefix, path rtnl.Path) bool { return all || p.Addr().Is4() && protocols[path.Protocol] })
			for _, c := range meanwhile {
				g.mirror.Apply(c)
			}
		})
	})
}

func readForeign(all bool, protocols []uint8) (routes []rtnl.ForeignRoute, err error) {
	if all {
		_, routes, err = rtnl.AllRoutes()
		return routes, err
	}
	for _, protocol := range protocols {
		some, err := rtnl.IPv4Routes(protocol)
		if err != nil {
			return nil, err
		}
		routes = append(routes, some...)
	}
	return routes, nil
}
