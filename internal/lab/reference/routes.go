package reference

import (
	"math"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/lab/topology"
)

// A Route is the best route of one AS, without cost hiding.
type Route struct {
	topology.Port
	Exit        topology.Node // the router that has the port
	Cost        uint64
	PeeringHops int
	BackupLevel int
	Communities hlp.Communities

	kind                 hlp.Relation // which is Peer for what a customer passes on
	preferred, withdrawn bool
	suspect              bool
	preference           hlp.Preference
	med                  uint32
	path                 []topology.Node // every part on the way
	named                []hlp.ASN       // those that the neighbor's FPV shows
}

// A Query asks for the routes to a destination.
type Query struct {
	To topology.Node
	// Prefix, if set, is routed as if it were a destination of its own.
	Prefix netip.Prefix
	// Start, if set, gives the link that each router uses at first. Where several states are stable, that decides.
	Start func(topology.Node) topology.Edge
}

// RoutesTo returns each router's route to a destination; nil where it has none, and within the destination.
func (n Network) RoutesTo(dest topology.Node) []*Route {
	routes, _ := n.Solve(Query{To: dest})
	return routes
}

// Solve is RoutesTo, and also reports whether the routes have settled.
func (n Network) Solve(q Query) (routes []*Route, settled bool) {
	routes = make([]*Route, len(n.ASes))
	inside := func(i int) bool { return n.ASes[i].ASN == n.ASes[q.To].ASN }
	for i := range routes {
		if inside(i) {
			routes[i] = &Route{kind: hlp.Customer, Exit: topology.Node(i)}
		}
	}
	for rounds := 0; !settled && rounds < 20*len(routes); rounds++ {
		settled = true
		for i, old := range routes {
			if !inside(i) {
				routes[i] = n.best(q, topology.Node(i), routes)
				settled = settled && (old == nil) == (routes[i] == nil) && (old == nil || old.equal(routes[i]))
			}
		}
		if settled && q.Start != nil {
			settled, q.Start = false, nil
		}
	}
	for i := range routes {
		if inside(i) {
			routes[i] = nil
		}
	}
	return routes, settled
}

func (r *Route) equal(s *Route) bool {
	return r.Port == s.Port && r.Cost == s.Cost && r.BackupLevel == s.BackupLevel && r.Communities == s.Communities && slices.Equal(r.path, s.path)
}

func (n Network) best(q Query, as topology.Node, routes []*Route) *Route {
	var offered []*Route
	ranked := false
	for _, router := range n.Part(as) {
		for _, p := range n.ports[router] {
			if p.Relation == hlp.Internal || routes[p.Neighbor] == nil || q.Start != nil && q.Start(as) != p.Link {
				continue
			}
			if r := n.export(q, routes[p.Neighbor], router, p); r != nil && n.admit(q, r) {
				offered, ranked = append(offered, r), ranked || r.preferred || r.withdrawn || r.preference != 0
			}
		}
	}
	if len(offered) == 0 {
		return nil
	}
	for _, r := range offered {
		if ranked && r.PeeringHops > 1 {
			for below := range n.Cone(as) {
				r.suspect = r.suspect || slices.Contains(r.named[1:], n.ASes[below].ASN)
			}
		}
	}
	offered = slices.DeleteFunc(offered, func(r *Route) bool { return slices.Contains(r.path[1:], r.path[0]) })
	if len(offered) == 0 {
		return nil
	}
	return slices.MinFunc(offered, func(a, b *Route) int { return slices.Compare(n.rank(a), n.rank(b)) })
}

// export returns the route that a router gets from the neighbor on port p, who uses theirs.
func (n Network) export(q Query, theirs *Route, router topology.Node, p topology.Port) *Route {
	sender, link := n.ASes[p.Neighbor], n.Links[p.Link]
	subject := n.subject(q, theirs)
	subject.To = policy.Neighbor{ASN: n.ASes[router].ASN, Relation: p.Relation.Reverse()}
	outcome := sender.Policy.Export.Apply(subject)
	if outcome.Action == policy.Reject || theirs.Communities.Contains(hlp.NoExport) {
		return nil
	}
	r := &Route{
		Port: p, Exit: router, kind: p.Relation, Cost: theirs.Cost + uint64(outcome.AddCost) + uint64(link.Cost),
		BackupLevel: theirs.BackupLevel + count(link.Backup, outcome.Backup, theirs.withdrawn && p.Relation != hlp.Provider),
		Communities: outcome.Communities, med: link.MED[1-p.End], path: append([]topology.Node{n.Part(router)[0]}, theirs.path...),
	}
	if outcome.MED != 0 {
		r.med = outcome.MED
	}
	against := p.Relation != hlp.Provider && theirs.kind != hlp.Customer
	if against && outcome.Action != policy.Pass && !n.passes(q, theirs, p, subject.To) {
		return nil
	}
	r.named = theirs.named
	if against && (r.named == nil || r.named[0] != subject.From.ASN) {
		r.named = append([]hlp.ASN{subject.From.ASN}, r.named...)
	}
	if against || p.Relation == hlp.Peer || theirs.kind == hlp.Peer {
		r.named = append([]hlp.ASN{sender.ASN}, r.named...)
	}
	r.PeeringHops = len(r.named)
	if p.Relation == hlp.Provider {
		r.PeeringHops = max(r.PeeringHops-1, 0)
	} else if against {
		r.kind = hlp.Peer
	}
	return r
}

func count(conditions ...bool) int {
	return len(slices.DeleteFunc(conditions, func(holds bool) bool { return !holds }))
}

// passes reports whether the neighbor on port p has a reason to pass on a peer's or a provider's route.
func (n Network) passes(q Query, theirs *Route, p topology.Port, to policy.Neighbor) bool {
	out, in := n.Links[theirs.Link], n.Links[p.Link]
	if n.MayPass(theirs.Port, p) && theirs.Relation == hlp.Peer ||
		in.Arrangement == policy.Sibling || out.Arrangement == policy.Sibling && theirs.PeeringHops == 1 {
		return true
	}
	wanted := policy.Exception{Destination: n.ASes[q.To].ASN, From: policy.Selector{ASN: n.ASes[theirs.Neighbor].ASN}, To: policy.Selector{ASN: to.ASN}}
	return slices.Contains(n.ASes[p.Neighbor].Policy.Exceptions, wanted)
}

// admit applies the policy of the router that gets a route, and reports whether it is usable.
func (n Network) admit(q Query, r *Route) bool {
	receiver, dest := n.ASes[r.Exit], n.ASes[q.To].ASN
	outcome := receiver.Policy.Import.Apply(n.subject(q, r))
	r.Cost, r.BackupLevel = r.Cost+uint64(outcome.AddCost), r.BackupLevel+count(outcome.Backup)
	r.Communities, r.preference = outcome.Communities, outcome.Preference
	for _, x := range receiver.Policy.Exceptions {
		if x.Destination == dest && x.Prefers() {
			r.withdrawn, r.preferred = r.kind == hlp.Customer, r.preferred || x.From.ASN == n.ASes[r.Neighbor].ASN
		}
	}
	refused := r.Relation == hlp.Customer && r.kind == hlp.Peer && n.Links[r.Link].RefuseExceptions
	return outcome.Action != policy.Reject && !refused && (r.PeeringHops <= 1 || !slices.Contains(r.named, receiver.ASN))
}

func (n Network) subject(q Query, r *Route) *policy.Route {
	s := &policy.Route{
		Destination: n.ASes[q.To].ASN, Prefix: q.Prefix, Communities: r.Communities, Path: hlp.PathOf(r.named...), Class: r.kind, Cost: hlp.Cost(r.Cost),
	}
	if r.PeeringHops > 0 {
		s.Class = hlp.Peer
	}
	if r.path != nil {
		s.From = policy.Neighbor{ASN: n.ASes[r.Neighbor].ASN, Relation: r.Relation}
	}
	return s
}

func (n Network) rank(r *Route) []uint64 {
	standing := slices.Index([]bool{r.kind == hlp.Customer && !r.withdrawn, r.preferred && !r.suspect, r.withdrawn, !r.suspect, true}, true)
	return []uint64{
		uint64(r.BackupLevel), uint64(standing), uint64(math.MaxInt16 - int(r.preference)), r.Cost, uint64(r.PeeringHops),
		uint64(n.ASes[r.Neighbor].ASN), uint64(r.med), uint64(r.Link),
	}
}
