package locrib

import (
	"net/netip"
	"slices"

	"hlpr/internal/bgp/route"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// Config is all that selection takes from the configuration.
type Config struct {
	Policy route.Policy
	// Listed has the peers that the configuration names, whose rules Policy therefore has.
	Listed map[netip.Addr]route.Settings
	// Reflects says that the router is a route reflector.
	Reflects bool

	Algorithm *Algorithm
	Multipath int // the most paths that share a prefix's traffic
	Rankings  []Ranking
}

// A Ranking is a neighbor AS's own order of our other neighbors.
type Ranking struct {
	policy.Ranking
	Relation routing.Relation // what it is to us
	Exporter *route.Exporter  // which tells what paths it may have
}

// Configure changes the policy, but for its AS number. Only the paths that this concerns become stale.
func (r *RIB) Configure(c Config) {
	old := r.config
	r.config = c
	for _, p := range r.peers {
		r.reviewPeer(p)
	}
	if c.Algorithm != old.Algorithm || c.Multipath != old.Multipath || !slices.EqualFunc(c.Rankings, old.Rankings, sameRanking) {
		r.RevisitAll()
	}
}

func sameRanking(a, b Ranking) bool {
	return a.For == b.For && slices.Equal(a.Prefer, b.Prefer) && a.Exporter.Group == b.Exporter.Group
}
