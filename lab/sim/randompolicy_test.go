package sim_test

import (
	"math/rand/v2"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/lab/topology"
)

// A policyDraw makes up the policy of one router.
type policyDraw struct {
	*rand.Rand
	policy.Policy
	g     *topology.Graph
	ports []topology.Port // to other ASes
}

func drawPolicy(g *topology.Graph, random *rand.Rand, with features, node topology.Node) policy.Policy {
	d := policyDraw{Rand: random, g: g, Policy: policy.Policy{Decision: g.ASes[node].Policy.Decision}}
	d.ports = slices.DeleteFunc(g.Ports()[node], func(p topology.Port) bool { return p.Relation == hlp.Internal })
	for _, kind := range []struct {
		wanted bool
		add    func()
	}{
		{with.preferring, d.addPreference}, {with.passing, d.addPassing}, {with.filters, d.addFilter},
		{with.prefixFilters, d.addPrefixFilter}, {with.steering, d.addSteering}, {with.avoiding, d.addAvoidance},
		{with.ranking, d.addRank}, {with.rankings && d.Decision.Algorithm == policy.NextHop, d.addRanking},
	} {
		for kind.wanted && len(d.ports) > 0 && random.IntN(2) == 0 {
			kind.add()
		}
	}
	d.Exceptions = slices.DeleteFunc(d.Exceptions, func(x policy.Exception) bool { return x.Destination == g.ASes[node].ASN })
	return d.Policy
}

// target favours a few destinations low in the hierarchy, so that the policies of different ASes meet.
func (d *policyDraw) target() topology.Node {
	ases := 0
	for _, as := range d.g.ASes {
		ases = max(ases, int(as.ASN))
	}
	return topology.Node(ases - 1 - d.IntN(min(ases, oneOf(d.Rand, 2, 2, ases))))
}

func (d *policyDraw) destination() hlp.ASN { return d.g.ASes[d.target()].ASN }

// neighbor returns the zero Selector if there is none of those relations.
func (d *policyDraw) neighbor(relations ...hlp.Relation) policy.Selector {
	ports := slices.DeleteFunc(slices.Clone(d.ports), func(p topology.Port) bool { return !slices.Contains(relations, p.Relation) })
	if len(ports) == 0 {
		return policy.Selector{}
	}
	return policy.Selector{ASN: d.g.ASes[oneOf(d.Rand, ports...).Neighbor].ASN}
}

func (d *policyDraw) neighbors() policy.Selectors {
	return oneOf(d.Rand, policy.Selectors{d.neighbor(hlp.Customer, hlp.Peer, hlp.Provider)}, policy.Selectors{{Relation: oneOf(d.Rand, d.ports...).Relation}})
}

func (d *policyDraw) add(r policy.Rule) {
	if d.IntN(2) == 0 {
		r.From = d.neighbors()
		d.Import = append(d.Import, r)
	} else {
		r.To = d.neighbors()
		d.Export = append(d.Export, r)
	}
}

func (d *policyDraw) addPreference() {
	if from := d.neighbor(hlp.Peer, hlp.Provider); from.ASN != 0 && d.IntN(3) > 0 {
		d.Exceptions = append(d.Exceptions, policy.Exception{Destination: d.destination(), From: from})
	} else {
		d.Import = append(d.Import, policy.Rule{From: d.neighbors(), Preference: new(oneOf[hlp.Preference](d.Rand, -1, 1))})
	}
}

func (d *policyDraw) addPassing() {
	if peer, provider := d.neighbor(hlp.Peer), d.neighbor(hlp.Provider); peer.ASN != 0 && provider.ASN != 0 {
		x := policy.Exception{Destination: d.destination(), From: provider, To: peer}
		d.Exceptions = append(d.Exceptions, oneOf(d.Rand, x, policy.Exception{Destination: x.Destination, From: peer, To: provider}))
	}
}

func (d *policyDraw) addFilter() {
	destinations, label := []hlp.ASN{d.destination()}, []hlp.Community{oneOf(d.Rand, hlp.Community{Parts: [3]uint32{1}}, hlp.Community{Large: true})}
	d.add(oneOf(d.Rand,
		policy.Rule{Destinations: destinations, Action: policy.Reject},
		policy.Rule{Destinations: destinations, AddCost: hlp.Cost(1 + d.IntN(3))},
		policy.Rule{Destinations: destinations, AddCommunities: label},
		policy.Rule{Destinations: destinations, AddCommunities: []hlp.Community{hlp.NoExport}},
		policy.Rule{Communities: label, Action: policy.Reject},
		policy.Rule{Communities: label, Backup: true, RemoveCommunities: label},
		policy.Rule{CostAbove: hlp.Cost(3 + d.IntN(6)), Action: policy.Reject},
		policy.Rule{Class: hlp.Peer, AddCost: 2},
	))
}

func (d *policyDraw) prefix() []policy.PrefixRange {
	return []policy.PrefixRange{policy.Exactly(oneOf(d.Rand, d.g.Prefixes(d.target())...))}
}

func (d *policyDraw) addPrefixFilter() {
	d.add(policy.Rule{Prefixes: d.prefix(), Action: policy.Reject})
}

func (d *policyDraw) addSteering() {
	d.Import = append(d.Import, policy.Rule{From: d.neighbors(), Prefixes: d.prefix(), Preference: new(oneOf[hlp.Preference](d.Rand, -2, 2))})
}

func (d *policyDraw) addAvoidance() {
	d.Import = append(d.Import, policy.Rule{Through: []hlp.ASN{oneOf(d.Rand, d.g.ASes...).ASN}, Destinations: []hlp.ASN{d.destination()}, Action: policy.Reject})
}

func (d *policyDraw) addRank() {
	rule := policy.Rule{From: d.neighbors(), Preference: new(oneOf[hlp.Preference](d.Rand, -1, 1, 2))}
	if d.IntN(3) == 0 {
		rule.Destinations = []hlp.ASN{d.destination()}
	}
	d.Import = append(d.Import, rule)
}

func (d *policyDraw) addRanking() {
	port := oneOf(d.Rand, d.ports...)
	ranking := policy.Ranking{For: d.g.ASes[port.Neighbor].ASN}
	for range 3 {
		next := d.neighbor(hlp.Customer)
		if port.Relation == hlp.Customer {
			next = d.neighbor(hlp.Customer, hlp.Peer, hlp.Provider)
		}
		if next.ASN != 0 && next.ASN != ranking.For && !slices.Contains(ranking.Prefer, next.ASN) {
			ranking.Prefer = append(ranking.Prefer, next.ASN)
		}
	}
	if !slices.ContainsFunc(d.Rankings, func(r policy.Ranking) bool { return r.For == ranking.For }) {
		d.Rankings = append(d.Rankings, ranking)
	}
}
