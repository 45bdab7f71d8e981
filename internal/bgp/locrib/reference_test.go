package locrib_test

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/routing"
)

// A world is all the input so far. Its methods follow the text of RFC 4271, 9.1.2, and of RFC 4456, from scratch
// each time. They share no code with the package.
type world struct {
	scheme route.LocalPrefs
	rules  []rule
	peers  map[netip.Addr]route.Peer
	igp    map[netip.Prefix]routing.Cost
	paths  map[pathKey]wire.Values
}

type pathKey struct {
	from   netip.Addr
	prefix netip.Prefix
	id     route.PathID
}

// A rule rejects a prefix, or gives it a LOCAL_PREF.
type rule struct {
	from      netip.Addr // unset for every external peer
	prefix    netip.Prefix
	localPref uint32 // zero to reject
}

type contender struct {
	pathKey
	wire.Values
	internal bool
	length   int
	firstAS  routing.ASN
	metric   routing.Cost
	routerID netip.Addr
}

func (w *world) contenders(p netip.Prefix) (all []contender) {
	for k, v := range w.paths {
		peer, up := w.peers[k.from]
		if k.prefix != p || !up {
			continue
		}
		c := contender{pathKey: k, Values: v, internal: peer.ASN == self, firstAS: self, routerID: cmp.Or(v.OriginatorID, peer.RouterID)}
		var ases []routing.ASN
		for _, segment := range v.Path {
			ases = append(ases, segment.ASes...)
		}
		c.length = len(ases)
		if c.length > 0 {
			c.firstAS = ases[0]
		}
		if slices.Contains(ases, self) || v.OriginatorID == ourID || !w.prefer(&c, peer) || c.internal && !w.reach(&c, peer) {
			continue
		}
		all = append(all, c)
	}
	return all
}

// prefer works out the degree of preference, and reports whether policy accepts the path.
func (w *world) prefer(c *contender, peer route.Peer) bool {
	switch {
	case peer.Relation == routing.Customer:
		c.LocalPref = w.scheme.Customer
	case peer.Relation == routing.Peer:
		c.LocalPref = w.scheme.Peer
	case peer.Relation == routing.Provider:
		c.LocalPref = w.scheme.Provider
	case !c.HasLocalPref:
		c.LocalPref = 100
	}
	for _, r := range w.rules {
		if r.prefix != c.prefix || r.from != c.from && (r.from.IsValid() || c.internal) {
			continue
		}
		if r.localPref == 0 {
			return false
		}
		c.LocalPref = r.localPref
	}
	return true
}

// reach looks the next hop up in the IGP.
func (w *world) reach(c *contender, peer route.Peer) bool {
	longest := 0
	for p, metric := range w.igp {
		if p.Contains(c.NextHop) && p.Bits() > longest {
			longest, c.metric = p.Bits(), metric+peer.LinkCost
		}
	}
	return longest > 0 && (c.prefix.Addr().Is4() || c.NextHop.Is6())
}

// best removes the paths from consideration, step by step.
func best(all []contender) (winner contender, found bool) {
	for _, worse := range []func(a, b contender) bool{
		func(a, b contender) bool { return a.LocalPref < b.LocalPref },
		func(a, b contender) bool { return a.length > b.length },
		func(a, b contender) bool { return a.Origin > b.Origin },
		func(a, b contender) bool { return a.firstAS == b.firstAS && a.MED > b.MED },
		func(a, b contender) bool { return a.internal && !b.internal },
		func(a, b contender) bool { return a.metric > b.metric },
		func(a, b contender) bool { return b.routerID.Less(a.routerID) },
		func(a, b contender) bool { return len(a.ClusterList) > len(b.ClusterList) },
		func(a, b contender) bool { return b.from.Less(a.from) },
		func(a, b contender) bool { return a.id > b.id },
	} {
		rivals := slices.Clone(all)
		all = slices.DeleteFunc(slices.Clone(all), func(a contender) bool {
			return slices.ContainsFunc(rivals, func(b contender) bool { return worse(a, b) })
		})
	}
	if len(all) == 0 {
		return winner, false
	}
	return all[0], true
}

// An outcome is what the test compares for a prefix.
type outcome struct {
	primary, backup route.NextHop
	localPref       uint32
	path            string
}

func (w *world) outcome(p netip.Prefix) outcome {
	all := w.contenders(p)
	winner, found := best(all)
	if !found {
		return outcome{}
	}
	o := outcome{primary: route.NextHop{Neighbor: winner.from, Address: winner.NextHop}, localPref: winner.LocalPref, path: winner.Path.String()}
	if backup, found := best(slices.DeleteFunc(all, func(c contender) bool { return c.internal || c.NextHop == winner.NextHop })); found {
		o.backup = route.NextHop{Neighbor: backup.from, Address: backup.NextHop}
	}
	return o
}
