package speaker

import "hlpr/hlp"

// A link is captive if it is the only way into and out of its customer's cone. When such a link fails,
// nobody anywhere has another route to turn to, so the news can wait: with an outage hold, both ends keep
// it to themselves, and an outage that ends in time costs the rest of the network nothing.
type captivity struct {
	exits         []*peer // all neighbors but the customers
	freeCustomers int     // those that have not said that they are captive
	of            *peer   // our provider, if we are captive ourselves
}

// countForCaptivity notes that a neighbor has been added or removed.
func (s *Speaker) countForCaptivity(p *peer, added bool) {
	switch c := &s.captivity; {
	case p.Relation != hlp.Customer && added:
		c.exits = append(c.exits, p)
	case p.Relation != hlp.Customer:
		c.exits = without(c.exits, p)
	case added:
		c.freeCustomers++
	case !p.saysCaptive:
		c.freeCustomers--
	}
	s.reviewCaptivity()
}

func (x *session) noteCaptivity() {
	if x.Relation != hlp.Customer || x.saysCaptive == x.theirs.Captive {
		return
	}
	x.saysCaptive = x.theirs.Captive
	if x.saysCaptive {
		x.speaker.captivity.freeCustomers--
	} else {
		x.speaker.captivity.freeCustomers++
	}
	x.speaker.reviewCaptivity()
}

// reviewCaptivity works out whether we are captive ourselves, and tells our provider if that is news.
func (s *Speaker) reviewCaptivity() {
	c := &s.captivity
	old := c.of
	c.of = nil
	if c.freeCustomers == 0 && len(c.exits) == 1 && c.exits[0].Relation == hlp.Provider && !s.config.SpeaksBGP {
		c.of = c.exits[0]
	}
	for _, p := range []*peer{old, c.of} {
		if old != c.of && p != nil && s.peers[p.Address] == p {
			p.review()
		}
	}
}

func (p *peer) isCaptiveLink() bool { return p.saysCaptive || p.speaker.captivity.of == p }
