package churn

import (
	"hlpr/hlp"
	"hlpr/lab/topology"
)

// Updates counts what a failure costs, by kind. An update is one LSA, or one destination in an FPV or a
// BGP UPDATE, sent to one neighbor.
type Updates struct {
	LSAs         int64 `json:"lsas"`          // for the failed link
	DroppedLinks int64 `json:"dropped_links"` // withdrawals of the LSAs that fall out of scope
	Changes      int64 `json:"changes"`       // another route

	// No route any more, by who is told. A sole customer has no other provider or peer.
	LossesUpward      int64 `json:"losses_to_peers"` // and under BGP to providers
	LossesToCustomers int64 `json:"losses_to_other_customers"`
	LossesToSole      int64 `json:"losses_to_sole_customers"`
}

// Total adds up the kinds.
func (u Updates) Total() int64 {
	return u.LSAs + u.DroppedLinks + u.Changes + u.LossesUpward + u.LossesToCustomers + u.LossesToSole
}

func (u *Updates) add(more *Updates) {
	u.LSAs += more.LSAs
	u.DroppedLinks += more.DroppedLinks
	u.Changes += more.Changes
	u.LossesUpward += more.LossesUpward
	u.LossesToCustomers += more.LossesToCustomers
	u.LossesToSole += more.LossesToSole
}

// A tally is what one link's failure costs one protocol, over all destinations.
type tally struct {
	Updates
	senders [hlp.Provider + 1]bitset // by the class of neighbor that they send to; workers share these
}

func newTally(m *model) *tally {
	t := &tally{}
	for class := hlp.Customer; class <= hlp.Provider; class++ {
		t.senders[class] = newBitset(m.transit)
	}
	return t
}

// reached counts the ASes that receive anything.
func (t *tally) reached(m *model, failed topology.Edge) int {
	heard := newBitset(node(len(m.asn)))
	for class := hlp.Customer; class <= hlp.Provider; class++ {
		for sender := range t.senders[class].without(nil) {
			for _, a := range m.neighbors(sender, class) {
				if a.link != failed {
					heard.add(a.to)
				}
			}
		}
	}
	return heard.count()
}

// fail takes a link away, and lets each AS react once, after all those that it depends on: first up the
// hierarchy for customer routes, then down it for the rest. So it counts no update that is later
// overtaken, which makes this a lower bound on what real routers send. Call restore afterwards.
func (t *tree) fail(link topology.Edge, into *tally) (sent Updates) {
	t.failed, t.tally = link, into
	a, b := t.ends(link)
	for _, end := range [...]node{a, b} {
		if end >= t.transit {
			continue
		}
		if t.states[end].customer.link == link {
			t.upward.add(end)
		}
		t.save(end).peerInDoubt = t.states[end].peer.link == link
		t.down.add(end)
	}
	t.upward.drainDown(func(v node) { t.reconsiderCustomers(v, &sent) })
	t.down.drainUp(func(v node) { t.reconsiderBest(v, &sent) })
	return sent
}

func (t *tree) save(v node) *state {
	if !t.isSaved.has(v) {
		t.isSaved.add(v)
		t.saved = append(t.saved, savedState{v, t.states[v]})
	}
	return &t.states[v]
}

func (t *tree) restore() {
	for i := range t.saved {
		t.states[t.saved[i].node], t.isSaved[t.saved[i].node>>6] = t.saved[i].state, 0
	}
	t.saved, t.failed = t.saved[:0], noLink
}

func (t *tree) reconsiderCustomers(v node, sent *Updates) {
	s, best := t.save(v), noRoute
	for _, c := range t.customers[v] {
		if r := extend(t.states[c.to].customer.advert, c); c.link != t.failed && t.beats(&r, &best) {
			best = r
		}
	}
	t.noteMove(&best, s.customer.link)
	changed := best.advert != s.customer.advert
	s.customer = best
	t.down.add(v)
	if !changed {
		return
	}

	// A failure makes no customer route better, so only those who use this one need to look again.
	for _, p := range t.providers[v] {
		if t.states[p.to].customer.via == v {
			t.upward.add(p.to)
		}
	}
	if t.bgp {
		t.send(v, hlp.Provider, best.advert, sent)
	}
	if t.hides(s.toPeers, best.advert) {
		return
	}
	s.toPeers = best.advert
	t.send(v, hlp.Peer, best.advert, sent)
	for _, p := range t.peers[v] {
		if p.to < t.transit && t.states[p.to].peer.via == v {
			t.save(p.to).peerInDoubt = true
			t.down.add(p.to)
		}
	}
}

func (t *tree) reconsiderBest(v node, sent *Updates) {
	s := t.save(v)
	if s.peerInDoubt && s.customer.cost == hlp.Infinite {
		s.peer = noRoute
		for _, p := range t.peers[v] {
			if r := across(t.states[p.to].toPeers, p); p.link != t.failed && t.beats(&r, &s.peer) {
				s.peer = r
			}
		}
	}
	believed, suggested := s.toCustomers, s.suggested
	if t.decide(v) {
		t.send(v, hlp.Customer, s.toCustomers, sent)
	}
	if s.toCustomers != believed || s.suggested != suggested {
		// An AS that has lost its customer route may have found a cheaper one.
		better := s.toCustomers.cost <= believed.cost || s.suggested < suggested
		for _, c := range t.customers[v] {
			if c.to == t.dest {
				continue
			}
			below := &t.states[c.to]
			if below.best.via == v || below.suggestedLink == c.link || better && below.customer.cost == hlp.Infinite {
				t.down.add(c.to)
			}
		}
	}
}

func (t *tree) send(from node, to hlp.Relation, what advert, sent *Updates) {
	t.tally.senders[to].share(from)
	n := t.listeners(from, to, t.failed)
	switch {
	case what.cost != hlp.Infinite:
		sent.Changes += n
	case to != hlp.Customer:
		sent.LossesUpward += n
	default:
		sole := int64(t.soleCustomers[from])
		if provider, customer := t.ends(t.failed); provider == from && t.sole(customer) {
			sole--
		}
		sent.LossesToSole += sole
		sent.LossesToCustomers += n - sole
	}
}
