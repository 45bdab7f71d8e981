package speaker

import (
	"iter"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/flat"
)

// An outbox is how far some neighbors lag behind the sources: the keys that have changed, each with what the
// neighbors still believe. So it is bounded, and a change that is undone in time is never sent.
type outbox struct {
	class hlp.Audience
	to    recipients
	lsas  flat.Queue[hlp.Link, belief[hlp.LSA]]
	fpvs  flat.Queue[hlp.ASN, belief[hlp.FPV]]
}

// A belief is what a neighbor has been told. The zero belief is nothing.
type belief[V comparable] struct {
	value  V
	exists bool
	unsure bool // it may be anything, so the neighbor has to be told in any case
}

func lsaBelief(l hlp.LSA) belief[hlp.LSA] { return belief[hlp.LSA]{value: l, exists: l != hlp.LSA{}} }

// recipients are those whose FPVs a neighbor gets. For each destination, the first that has one counts.
type recipients [3]hlp.Recipient

// recipientsOf returns a neighbor's, or without an address those of all its class.
func recipientsOf(class hlp.Audience, addr netip.Addr) recipients {
	if class == hlp.Mates {
		return recipients{} // it gets them all, by relay
	}
	to := recipients{{Neighbor: addr}, {Class: class}}
	if class == hlp.IndirectPeers { // which tides it over while the mark is set or removed
		to[2].Class = hlp.Peers
	}
	return to
}

// An fpvChange is a key of the FPVs, and what it had before.
type fpvChange struct {
	key RecipientDestination
	was belief[hlp.FPV]
}

// fpvFor returns the FPV that counts; or, given a change, the one that did before it.
func (s *Speaker) fpvFor(to *recipients, dest hlp.ASN, undo *fpvChange) (f belief[hlp.FPV]) {
	for i := 0; i < len(to) && !f.exists && !f.unsure; i++ {
		if k := (RecipientDestination{to[i], dest}); undo != nil && undo.key == k {
			f = undo.was
		} else if to[i] != (hlp.Recipient{}) {
			f.value, f.exists = s.sources.FPVs.Get(k)
		}
	}
	return f
}

// fpvKeys yields the keys of the FPVs that any of the recipients has.
func (s *Speaker) fpvKeys(to *recipients) iter.Seq[RecipientDestination] {
	return func(yield func(RecipientDestination) bool) {
		for _, recipient := range to {
			if recipient == (hlp.Recipient{}) {
				continue
			}
			for k := range s.sources.FPVs.Part(RecipientDestination{Recipient: recipient}) {
				if !yield(k) {
					return
				}
			}
		}
	}
}

// ChangeLSA notes that a row of the LSAs has changed.
func (s *Speaker) ChangeLSA(link hlp.Link, old, next hlp.FloodedLSA) {
	s.eachOutbox(func(o *outbox) (queued bool) {
		queued = old.For(o.class) != next.For(o.class)
		if queued {
			o.lsas.Push(link, lsaBelief(old.For(o.class)))
		}
		return queued
	})
}

// TouchLSA is ChangeLSA for a source that keeps no old values, and knows for which classes the change is news.
func (s *Speaker) TouchLSA(link hlp.Link, affects hlp.Audience) {
	s.eachOutbox(func(o *outbox) (queued bool) {
		queued = affects.Includes(o.class)
		if queued {
			o.lsas.Push(link, belief[hlp.LSA]{unsure: true})
		}
		return queued
	})
}

// ChangeFPV notes that a row of the FPVs has changed.
func (s *Speaker) ChangeFPV(k RecipientDestination, old hlp.FPV, existed bool) {
	s.noteFPV(&fpvChange{k, belief[hlp.FPV]{value: old, exists: existed}})
}

// TouchFPV is ChangeFPV for a source that keeps no old values.
func (s *Speaker) TouchFPV(k RecipientDestination) {
	s.noteFPV(&fpvChange{k, belief[hlp.FPV]{unsure: true}})
}

func (s *Speaker) noteFPV(c *fpvChange) {
	dest := c.key.Destination
	if c.key.Class == 0 {
		if p := s.peers[c.key.Neighbor]; p != nil && p.session != nil && !p.isInternal() {
			x := p.session
			x.singledOut = true
			x.leaveFeed()
			x.fpvs.Push(dest, s.fpvFor(&x.to, dest, c))
			x.wake()
		}
		return
	}
	for _, x := range s.internal.sessions {
		x.relayFPV(c.key)
	}
	s.eachOutbox(func(o *outbox) (queued bool) {
		queued = slices.Contains(o.to[:], c.key.Recipient)
		if queued {
			o.fpvs.Push(dest, s.fpvFor(&o.to, dest, c))
		}
		return queued
	})
}

// eachOutbox visits those in use.
func (s *Speaker) eachOutbox(visit func(*outbox) (queued bool)) {
	for _, f := range s.feeds {
		if len(f.members) > 0 {
			visit(&f.outbox)
		}
	}
	for _, x := range s.apart {
		if visit(&x.outbox) {
			x.wake()
		}
	}
}

func (o *outbox) len() int { return o.lsas.Len() + o.fpvs.Len() }

// take moves up to that many rows into an update, and returns the room that is left.
func (s *Speaker) take(o *outbox, u *wire.Update, room int) int {
	for ; room > 0 && o.lsas.Len() > 0; room-- {
		link, believed := o.lsas.Pop()
		if flooded, _ := s.sources.LSAs.Get(link); lsaBelief(flooded.For(o.class)) != believed {
			u.LSAs = append(u.LSAs, wire.LinkLSA{Link: link, LSA: flooded.For(o.class)})
		}
	}
	// Half a table might have a class's FPV, and lack the one that replaces it for this neighbor.
	for ; room > 0 && o.fpvs.Len() > 0 && s.complete.fpvs; room-- {
		dest, believed := o.fpvs.Pop()
		if f := s.fpvFor(&o.to, dest, nil); f != believed {
			addFPV(u, dest, f.value, f.exists)
		}
	}
	return room
}

func addFPV(u *wire.Update, dest hlp.ASN, f hlp.FPV, exists bool) {
	if exists {
		u.FPVs = append(u.FPVs, wire.DestinationFPV{Destination: dest, FPV: f})
	} else {
		u.ASDown = append(u.ASDown, dest)
	}
}
