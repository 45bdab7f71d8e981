package border

import (
	"maps"
	"net/netip"
	"slices"

	"hlpr/hlp/decision"
	"hlpr/hlp/rank"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
	"hlpr/internal/routing/policy"
)

// settings are what the engine keeps of its configuration.
type settings struct {
	policy  route.Policy
	ranker  rank.Algorithm
	marked  map[netip.Addr]marks // the HLP neighbors that have any
	transit bool                 // some peer can get routes that are not our customers'
}

// marks let a peer's routes go further than others of their kind.
type marks struct{ indirect, sibling bool }

// Configure changes the policy, but for its AS number. Only the prefixes that this concerns are decided again.
func (e *Engine) Configure(c decision.Config) {
	old := e.settings
	e.policy = PolicyOf(&c, old.policy)
	e.policy.Import = policy.Compile(c.Policy.Import, policy.Import, old.policy.Import)
	e.ranker, e.marked = c.Ranker(), map[netip.Addr]marks{}
	selection := locrib.Config{
		Policy: e.policy, Listed: map[netip.Addr]route.Settings{}, Algorithm: algorithmFor(e.ranker, e.policy.LocalPrefs),
		Multipath: c.Policy.Decision.Multipath, Rankings: e.rankings(&c),
	}
	for _, n := range c.Neighbors {
		if n.BGP {
			selection.Listed[n.Address] = SettingsOf(&n)
		} else if n.Indirect || n.Sibling {
			e.marked[n.Address] = marks{n.Indirect, n.Sibling}
		}
	}
	e.BGP.Configure(selection)
	e.Island.Configure(c.Policy.Decision)
	e.advertiseTransit(e.anyGetsTransit(selection.Listed) || e.anyGetsTransit(e.unlisted))

	if e.policy.LocalPrefs != old.policy.LocalPrefs || e.policy.BackupCommunity != old.policy.BackupCommunity || !maps.Equal(e.marked, old.marked) {
		e.built.origin = 0
		e.Island.TouchIf(anyRoute)
		for p := range e.own {
			e.BGP.Touch(p)
		}
	}
}

// PolicyOf returns a configuration's policy without its import rules. It reuses what it can of the previous one.
func PolicyOf(c *decision.Config, previous route.Policy) route.Policy {
	return route.Policy{
		Self: c.Self, RouterID: c.RouterID, LocalPrefs: route.LocalPrefs(c.LocalPrefs),
		Export:     policy.Compile(c.Policy.Export, policy.Export, previous.Export),
		Exceptions: c.Policy.Exceptions, Rankings: c.Policy.Rankings, BackupCommunity: c.Policy.Decision.BackupCommunity,
	}
}

// SettingsOf returns those of a configured neighbor.
func SettingsOf(n *decision.Neighbor) route.Settings {
	return route.Settings{
		ASN: n.ASN, Relation: n.Relation, Indirect: n.Indirect, Sibling: n.Sibling, Backup: n.Backup, Roles: n.Roles, ASSet: n.ASSet,
		LinkCost: n.Cost, MinCost: n.MinCost, MaxCost: n.MaxCost, OtherAddress: n.OtherAddress, Listed: true,
	}
}

func (e *Engine) rankings(c *decision.Config) (rankings []locrib.Ranking) {
	for _, r := range c.Policy.Rankings {
		if at := slices.IndexFunc(c.Neighbors, func(n decision.Neighbor) bool { return n.ASN == r.For }); at >= 0 {
			n := &c.Neighbors[at]
			rankings = append(rankings, locrib.Ranking{Ranking: r, Relation: n.Relation, Exporter: e.policy.Exporter(n.Address, SettingsOf(n))})
		}
	}
	return rankings
}

func (e *Engine) anyGetsTransit(peers map[netip.Addr]route.Settings) bool {
	for addr, s := range peers {
		if e.policy.Exporter(addr, s).GetsTransit() {
			return true
		}
	}
	return false
}

// advertiseTransit starts or stops the adverts of peers' and providers' routes. A stub's router is spared them.
func (e *Engine) advertiseTransit(wanted bool) {
	if wanted != e.transit {
		e.transit = wanted
		e.BGP.RevisitAll()
		e.Island.TouchIf(anyRoute)
	}
}
