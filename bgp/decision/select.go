package decision

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A Choice is the BGP route for a prefix, as far as forwarding goes. The zero Choice stands for none.
// It names no path, so that a whole table shares a handful of them.
type Choice struct {
	Primary    NextHop `json:"primary"`
	Backup     NextHop `json:"backup,omitzero"` // another external neighbor, whose path does not pass through us
	Customer   bool    `json:"customer,omitzero"`
	LastResort bool    `json:"last_resort,omitzero"`
}

// A NextHop is where a neighbor wants packets sent.
type NextHop struct {
	Neighbor netip.Addr `json:"neighbor"`
	Address  netip.Addr `json:"address"`
}

// Exists reports whether c is a route at all.
func (c *Choice) Exists() bool { return c.Primary.Neighbor.IsValid() }

// Beats reports whether the choice wins over an HLP route for the same prefix. A customer route wins
// whatever its protocol, and then HLP does; but a last resort is still that. An HLP customer route never
// loses, since link state has promised it to our providers.
func (c *Choice) Beats(r *hlp.Route) bool {
	return c.Exists() && r.Tag.Kind() != hlp.Customer && (c.Customer && !c.LastResort || r.BackupLevel > 0 && (c.Customer || !c.LastResort))
}

// A lineup is the usable routes for a prefix, each with the candidate at the same index.
type lineup struct {
	routes     []hlp.Route
	candidates []candidate
}

type candidate struct {
	heard    *heardRoute
	advert   Advert
	distance hlp.Cost
	rule     int
}

// gather lists the usable routes. The others go to rejected, if that is set.
func (e *Engine) gather(p netip.Prefix, rejected func(*imported)) *lineup {
	l := &e.work
	l.routes, l.candidates = l.routes[:0], l.candidates[:0]
	list, _ := e.byPrefix.Get(p)
	for h := range e.heard.All(list) {
		n := e.neighbors.At(flat.Slot(h.from))
		if n.ASN == 0 || n.config.ASN != n.ASN { // it is down, or we have yet to learn its policy
			continue
		}
		in := e.importRoute(e.neighbors.Key(flat.Slot(h.from)), n, p, e.attributes.Value(h.attributes))
		if in.flaw == "" {
			c := candidate{heard: h, advert: in.advert, rule: in.rule}
			if in.advert.Internal {
				c.distance = n.Cost
			}
			l.routes, l.candidates = append(l.routes, in.route), append(l.candidates, c)
		} else if h.current = false; rejected != nil {
			rejected(in)
		}
	}
	return l
}

// choose returns the index of the route to use, which is negative if there is none.
func (e *Engine) choose(l *lineup) (used int) {
	if len(l.routes) == 0 {
		return -1
	}
	used = e.config.Algorithm.Choose(l.routes, slices.IndexFunc(l.candidates, func(c candidate) bool { return c.heard.current }))
	if best := l.routes[used]; l.candidates[used].advert.Internal { // hot potato
		for i := range l.routes {
			r := &l.routes[i]
			nearer := cmp.Or(cmp.Compare(l.candidates[i].distance, l.candidates[used].distance), r.Compare(&l.routes[used])) < 0
			if nearer && r.CompareWorth(&best) == 0 && !r.LosesOnMED(l.routes) {
				used = i
			}
		}
	}
	for i, c := range l.candidates {
		c.heard.current = i == used
	}
	return used
}

func (e *Engine) choiceOf(l *lineup, used int) Choice {
	r := &l.routes[used]
	choice := Choice{Primary: nextHop(&l.candidates[used].advert), Customer: r.Tag.Kind() == hlp.Customer, LastResort: r.BackupLevel > 0}
	e.backups = e.backups[:0]
	for i := range l.routes {
		if i != used && !l.candidates[i].advert.Internal { // an internal neighbor may be sending such packets to us
			e.backups = append(e.backups, l.routes[i])
		}
	}
	if len(e.backups) > 0 {
		from := e.backups[e.config.Algorithm.Choose(e.backups, -1)].Neighbor
		choice.Backup = nextHop(&l.candidates[slices.IndexFunc(l.routes, func(r hlp.Route) bool { return r.Neighbor == from })].advert)
	}
	return choice
}

func nextHop(a *Advert) NextHop {
	global, linkLocal := a.Attributes.NextHop()
	return NextHop{a.From, cmp.Or(global, linkLocal)}
}
