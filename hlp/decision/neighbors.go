package decision

import (
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/flat"
)

type neighbors struct {
	bySession flat.Slab[hlp.Session, neighbor]
	sessions  map[hlp.ASN][]flat.Slot // those that are up
	suspended map[hlp.ASN]bool

	border    bool
	group     hlp.Group
	matesTold map[mateKey]hlp.FPV
	classesUp hlp.Audience // those with a session, at any router of our group
}

type neighbor struct {
	hlp.Adjacency          // zero while the session is down
	above         bool     // it is a peer that has us in its cone
	distance      hlp.Cost // to the router that has the session
}

// passedOnLike reports whether another neighbor's routes may go wherever this one's do.
func (n *neighbor) passedOnLike(other *neighbor) bool {
	return (other.Indirect || !n.Indirect) && (other.Sibling || !n.Sibling)
}

type mateKey struct {
	by   hlp.Recipient
	dest hlp.ASN
}

func newNeighbors() neighbors {
	return neighbors{sessions: map[hlp.ASN][]flat.Slot{}, suspended: map[hlp.ASN]bool{}, matesTold: map[mateKey]hlp.FPV{}}
}

// SetNeighbor notes that a session is up, or has changed. The zero Adjacency says that it is down.
func (e *Engine) SetNeighbor(session hlp.Session, adj hlp.Adjacency) {
	at := e.bySession.Ensure(session)
	n := e.bySession.At(at)
	e.sessions[n.ASN] = slices.DeleteFunc(e.sessions[n.ASN], func(s flat.Slot) bool { return s == at })
	n.Adjacency = adj
	if adj.ASN != 0 {
		e.sessions[adj.ASN] = append(e.sessions[adj.ASN], at)
	}
	e.allStale = true
}

// Suspend notes whether the link to a neighbor AS is out of use because it closes a provider cycle.
func (e *Engine) Suspend(as hlp.ASN, suspended bool) {
	delete(e.suspended, as)
	if suspended {
		e.suspended[as] = true
	}
	e.allStale = true
}

// Degrade notes the neighbors whose routes give way to others of their class.
func (e *Engine) Degrade(neighbors map[netip.Addr]bool) {
	if e.picker.Degrade(neighbors) {
		e.allStale = true
	}
}

// SetGroup notes how the routers of our AS stand.
func (e *Engine) SetGroup(group hlp.Group) {
	if e.group.Apart && !group.Apart {
		e.revealing = true // or hiding would keep the FPVs that stood in for link state
	}
	e.group, e.allStale = group, true
}

// SetBorder notes whether BGP leads from this router to the rest of the world.
func (e *Engine) SetBorder(border bool) {
	if border != e.border {
		e.border = border
		e.touch(hlp.Outside)
	}
}

// HearMate notes what an internal neighbor tells a class of its own neighbors. What is hidden depends
// on history, so all routers hide just what their leader does.
func (e *Engine) HearMate(by hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) {
	e.matesTold[mateKey{by, dest}] = fpv
	if by.Neighbor == e.group.Leader {
		e.touch(dest)
	}
}

// ForgetMate undoes HearMate.
func (e *Engine) ForgetMate(by hlp.Recipient, dest hlp.ASN) {
	delete(e.matesTold, mateKey{by, dest})
	if by.Neighbor == e.group.Leader {
		e.touch(dest)
	}
}

// surveyNeighbors works out what depends on other sessions than a neighbor's own.
func (e *Engine) surveyNeighbors(self *destination) {
	e.classesUp = 0
	for at, n := range e.bySession.All() {
		h := e.heardFrom(self, at)
		if above := n.Relation == hlp.Peer && h != nil && e.fpvs.Value(h.fpv).PeeringHops(hlp.Peer) == 1; above != n.above {
			n.above, e.allStale = above, true
		}
		if session := e.bySession.Key(at); session.Remote() && n.ASN != 0 {
			e.classesUp |= listensTo(hlp.AudienceOf(n.Relation, n.Indirect))
			n.distance = hlp.MaxCost
			if mate, known := e.bySession.Find(hlp.Session{Neighbor: session.Neighbor}); known && e.bySession.At(mate).ASN != 0 {
				n.distance = e.bySession.At(mate).Cost
			}
		}
	}
}

func (e *Engine) policyNeighbor(at flat.Slot) policy.Neighbor {
	n := e.bySession.At(at)
	return policy.Neighbor{Address: e.bySession.Key(at).Address(), ASN: n.ASN, Relation: n.Relation}
}
