package decision

import (
	"net/netip"
	"reflect"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
	"hlpr/internal/routing"
)

// Config is the policy of one router.
type Config struct {
	Self      hlp.ASN
	Scope     hlp.Scope
	Threshold hlp.Threshold
	Neighbors []Neighbor // up or not, so that export policy is in place before a session is
	Policy    policy.Policy
	Algorithm rank.Algorithm // if nil, the one that Policy names
	Probed    bool           // the probe process moves rankings
	Validates bool           // the rpki process has VRPs
	// DefaultRoute has customers offered a route to [hlp.Outside] while we are a border.
	DefaultRoute bool

	// These concern only the engine for BGP.
	RouterID   netip.Addr
	LocalPrefs routing.LocalPrefs
}

// Ranker returns the algorithm in force.
func (c *Config) Ranker() rank.Algorithm {
	if c.Algorithm != nil {
		return c.Algorithm
	}
	return c.Policy.Decision.Ranker()
}

// A Neighbor is a configured neighbor.
type Neighbor struct {
	policy.Neighbor
	Indirect         bool
	Sibling          bool
	RefuseExceptions bool // it is a customer, and may pass up no peer's route

	// These concern only the engine for BGP, and this one ignores such a neighbor.
	BGP              bool
	Roles            bool // its relation is one of RFC 9234
	ASSet            bool // it takes the summary of several paths as an AS_SET
	Backup           bool
	MinCost, MaxCost hlp.Cost   // zero for no bound
	Cost             hlp.Cost   // as configured
	OtherAddress     netip.Addr // in the other family
}

// A target is a neighbor that we export to, or a whole class of them.
type target struct {
	policy.Neighbor
	class   hlp.Audience
	sibling bool
}

// A rankedTarget is a neighbor AS with a ranking of its own.
type rankedTarget struct {
	target
	policy.Ranking
}

// settings are a Config, indexed.
type settings struct {
	Config
	audience   hlp.Audience
	singledOut []target
	ranked     []rankedTarget
	refused    map[netip.Addr]bool
	exceptions map[hlp.ASN][]policy.Exception

	importsPrefixes, exportsPrefixes bool
}

// Configure changes the policy, but for its AS number.
func (e *Engine) Configure(c Config) {
	c.Algorithm = c.Ranker()
	e.picker.Algorithm = c.Algorithm
	if !reflect.DeepEqual(c.Policy, e.Policy) {
		e.revealing = true // a change that is made on purpose is not hidden
		e.pardonAll()
	}
	s := settings{Config: c, importsPrefixes: c.Policy.Import.NamePrefixes(), exportsPrefixes: c.Policy.Export.NamePrefixes()}
	s.refused, s.exceptions = map[netip.Addr]bool{}, map[hlp.ASN][]policy.Exception{}
	for _, n := range c.Neighbors {
		if n.BGP {
			continue
		}
		class := hlp.AudienceOf(n.Relation, n.Indirect)
		if s.audience |= listensTo(class); n.RefuseExceptions {
			s.refused[n.Address] = true
		}
		if class != hlp.Mates && (n.Sibling || c.Policy.SinglesOut(n.Neighbor)) {
			s.singledOut = append(s.singledOut, target{n.Neighbor, class, n.Sibling})
		}
	}
	for _, ranking := range c.Policy.Rankings {
		if at := slices.IndexFunc(c.Neighbors, func(n Neighbor) bool { return n.ASN == ranking.For }); at >= 0 {
			n := c.Neighbors[at]
			s.ranked = append(s.ranked, rankedTarget{target{n.Neighbor, hlp.AudienceOf(n.Relation, n.Indirect), n.Sibling}, ranking})
		}
	}
	for _, x := range c.Policy.Exceptions {
		// A route is passed on whichever of the parallel links to its AS is in use.
		if at := slices.IndexFunc(c.Neighbors, func(n Neighbor) bool { return x.From.Selects(n.Neighbor) }); at >= 0 && !x.Prefers() {
			x.From = policy.Selector{ASN: c.Neighbors[at].ASN}
		}
		s.exceptions[x.Destination] = append(s.exceptions[x.Destination], x)
	}
	e.settings, e.allStale = s, true
}

// listensTo returns the classes whose FPVs a neighbor may get. An indirect peer gets a plain peer's
// where its own class has none, which tides it over while the mark is set or removed.
func listensTo(class hlp.Audience) hlp.Audience {
	if class == hlp.IndirectPeers {
		return class | hlp.Peers
	}
	return class
}

func (e *Engine) threshold() hlp.Threshold {
	if e.group.Exists() {
		return e.group.Threshold
	}
	return e.Threshold
}
