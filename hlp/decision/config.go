package decision

import (
	"net/netip"
	"reflect"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/hlp/rank"
	"hlpr/internal/routing"
	compiled "hlpr/internal/routing/policy"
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

	imports, exports chains
}

// chains hands out the compiled rules of one direction, by neighbor.
type chains struct {
	filter *compiled.Filter
	known  map[policy.Neighbor]*compiled.Chain
}

func (c *chains) recompiled(rules policy.Rules, d compiled.Direction) chains {
	return chains{compiled.Compile(rules, d, c.filter), map[policy.Neighbor]*compiled.Chain{}}
}

func (c *chains) of(n policy.Neighbor) *compiled.Chain {
	if c.filter == nil {
		return &noRules
	}
	if c.known[n] == nil {
		c.known[n] = new(c.filter.For(n))
	}
	return c.known[n]
}

var noRules compiled.Chain

// Configure changes the policy, but for its AS number. Routes are reworked only if that concerns an HLP neighbor.
func (e *Engine) Configure(c Config) {
	c.Algorithm = c.Ranker()
	e.picker.Algorithm = c.Algorithm
	s := settings{
		Config: c, imports: e.imports.recompiled(c.Policy.Import, compiled.Import), exports: e.exports.recompiled(c.Policy.Export, compiled.Export),
	}
	s.refused, s.exceptions = map[netip.Addr]bool{}, map[hlp.ASN][]policy.Exception{}
	for _, n := range c.Neighbors {
		if n.BGP {
			continue
		}
		class := hlp.AudienceOf(n.Relation, n.Indirect)
		s.audience |= listensTo(class)
		if n.RefuseExceptions {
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
	if !s.samePolicy(&e.settings) {
		e.revealing, e.allStale = true, true // a change that is made on purpose is not hidden
		e.pardonAll()
	}
	e.allStale = e.allStale || !s.sameRouter(&e.settings)
	e.settings = s
}

// samePolicy reports whether two policies treat the routes of HLP alike.
func (s *settings) samePolicy(old *settings) bool {
	if s.Policy.Decision != old.Policy.Decision || !slices.Equal(s.Policy.Exceptions, old.Policy.Exceptions) ||
		!reflect.DeepEqual(s.Policy.Rankings, old.Policy.Rankings) {
		return false
	}
	sameRules := func(n policy.Neighbor) bool {
		return s.imports.of(n).Digest() == old.imports.of(n).Digest() && s.exports.of(n).Digest() == old.exports.of(n).Digest()
	}
	for _, n := range s.Neighbors {
		if !n.BGP && !sameRules(n.Neighbor) {
			return false
		}
	}
	for n := range old.imports.known {
		if !sameRules(n) {
			return false
		}
	}
	return !slices.ContainsFunc(classes[:], func(class target) bool { return !sameRules(class.Neighbor) })
}

// sameRouter reports whether all else that HLP's routes depend on is the same. An algorithm from outside may have any state.
func (s *settings) sameRouter(old *settings) bool {
	isBGP := func(n Neighbor) bool { return n.BGP }
	return s.Scope == old.Scope && s.Threshold == old.Threshold && s.DefaultRoute == old.DefaultRoute &&
		s.Algorithm == s.Policy.Decision.Ranker() && s.Algorithm == old.Algorithm &&
		slices.Equal(slices.DeleteFunc(slices.Clone(s.Neighbors), isBGP), slices.DeleteFunc(slices.Clone(old.Neighbors), isBGP)) &&
		reflect.DeepEqual(s.ranked, old.ranked) && reflect.DeepEqual(s.exceptions, old.exceptions) && slices.Equal(s.singledOut, old.singledOut)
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
