package convergence

import (
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/rank"
	"hlpr/lab/topology"
)

// A pathID is an index into network.paths. Zero stands for no path.
type pathID int32

// A path is one AS, and the path of the neighbor that it forwards to. Paths share their tails.
type path struct {
	as     topology.Node
	rest   pathID
	length hlp.Cost // as that AS ranks it
}

// An update is a neighbor's path at the port that it comes in by. No path makes it a withdrawal.
type update struct {
	port portID
	path pathID
}

// A router is the state of one AS.
type router struct {
	used   update // what it has chosen; the port is noPort if that is nothing, or its own prefix
	path   pathID // the same with itself in front
	offers int32  // how many routes it holds
	counts [metrics]int32
}

// A network is every AS's BGP state for one prefix.
type network struct {
	*layout
	algorithm rank.Algorithm
	routers   []router
	heard     []update // each AS's routes, packed from the index of its first port
	told      []bool   // by port: the neighbor holds a route of ours
	paths     []path

	queue, spare []update
	lineup       []hlp.Route
	onPath       []pathID // by AS: the last exported path that passes through it
}

func newNetwork(l *layout) *network {
	ases, ports := len(l.vantage), len(l.ports)
	return &network{
		layout: l, routers: make([]router, ases), onPath: make([]pathID, ases), heard: make([]update, ports), told: make([]bool, ports),
	}
}

// reset makes every AS forget the prefix.
func (n *network) reset(algorithm rank.Algorithm) {
	n.algorithm, n.paths = algorithm, append(n.paths[:0], path{})
	for as := range n.routers {
		n.routers[as] = router{used: update{port: noPort}}
	}
	clear(n.told)
	clear(n.onPath)
}

// start begins an event at a stub's link to its provider, with all counts at zero. The events must come in their order.
// Every path passes through the stub, so it is told nothing and sends nothing more: a failed link needs no mark.
func (n *network) start(e Event, uplink portID) {
	for as := range n.routers {
		n.routers[as].counts = [metrics]int32{}
	}
	provider, downlink := n.ports[uplink].neighbor, n.ports[uplink].reverse
	stub := n.ports[downlink].neighbor
	switch e {
	case Announce:
		n.adopt(stub, path{as: stub}, hlp.Customer)
	case Fail:
		n.hear(provider, update{port: downlink})
	case Recover:
		n.queue = append(n.queue, update{downlink, n.routers[stub].path})
	}
}

// deliver hands over the updates in flight, oldest first. Those that they cause are in flight afterwards.
func (n *network) deliver() {
	due := n.queue
	n.queue = n.spare[:0]
	for _, u := range due {
		as := n.ports[n.ports[u.port].reverse].neighbor
		n.routers[as].counts[Updates]++
		n.hear(as, u)
	}
	n.spare = due
}

// hear takes in one update, and tells the neighbors if it changes the route.
func (n *network) hear(as topology.Node, u update) {
	r := &n.routers[as]
	best := n.choose(n.store(as, u), r.used.port)
	if best == r.used {
		return
	}
	r.counts[RoutingChanges]++
	if best.port != r.used.port {
		r.counts[ForwardingChanges]++
	}
	r.used = best
	if best.port == noPort {
		r.path = 0
		n.export(as, hlp.Provider)
		return
	}
	from := &n.ports[best.port]
	if next := (path{as, best.path, n.paths[best.path].length + from.hops}); r.path == 0 || !n.same(next, n.paths[r.path]) {
		n.adopt(as, next, from.relation)
	}
}

// same reports whether two paths read alike, as they may after a move to a parallel link. That is no news to a neighbor.
func (n *network) same(a, b path) bool {
	return a.as == b.as && a.length == b.length && (a.rest == b.rest || n.same(n.paths[a.rest], n.paths[b.rest]))
}

// store returns an AS's routes after an update.
func (n *network) store(as topology.Node, u update) []update {
	r, first := &n.routers[as], int32(n.first[as])
	offers := n.heard[first : first+r.offers]
	switch i := slices.IndexFunc(offers, func(old update) bool { return old.port == u.port }); {
	case i < 0:
		offers = append(offers, u) // a port has at most one, so this stays within the AS's own part
	case u.path == 0:
		offers = slices.Delete(offers, i, i+1)
	default:
		offers[i] = u
	}
	r.offers = int32(len(offers))
	return offers
}

// choose asks the algorithm. As in a router, the route in use is whatever the present next hop now offers.
func (n *network) choose(offers []update, nextHop portID) update {
	if len(offers) == 0 {
		return update{port: noPort}
	}
	current := -1
	n.lineup = n.lineup[:0]
	for i, o := range offers {
		n.lineup = append(n.lineup, n.ports[o.port].route(n.paths[o.path].length))
		if o.port == nextHop {
			current = i
		}
	}
	return offers[n.algorithm.Choose(n.lineup, current)]
}

func (n *network) adopt(as topology.Node, p path, kind hlp.Relation) {
	n.routers[as].path, n.paths = pathID(len(n.paths)), append(n.paths, p)
	n.export(as, kind)
}

// export sends an AS's new path to the neighbors that may have it, and a withdrawal to those others that had the old one.
func (n *network) export(as topology.Node, kind hlp.Relation) {
	id := n.routers[as].path
	for at := id; at != 0; at = n.paths[at].rest {
		n.onPath[n.paths[at].as] = id
	}
	for p := n.first[as]; p < n.first[as+1]; p++ {
		to := &n.ports[p]
		offered := id != 0 && (kind == hlp.Customer || to.relation == hlp.Customer) && n.onPath[to.neighbor] != id
		if offered {
			n.queue = append(n.queue, update{to.reverse, id})
		} else if n.told[p] {
			n.queue = append(n.queue, update{port: to.reverse})
		}
		n.told[p] = offered
	}
}

// length returns the length of an AS's path. It is zero at the origin, and where there is no route.
func (n *network) length(as int) hlp.Cost { return n.paths[n.routers[as].path].length }
