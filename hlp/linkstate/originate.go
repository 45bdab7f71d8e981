package linkstate

import (
	"slices"
	"time"

	"hlpr/hlp"
)

// SetSigner has the LSAs that we originate from now on signed by a function; by none if it is nil.
func (b *Base) SetSigner(sign func(hlp.Link, hlp.LSA) hlp.Signature) { b.signer = sign }

// Resign renews those of our LSAs that an earlier signer has signed, or a clock that was fast has numbered.
func (b *Base) Resign() { b.resigning, b.neighborsChanged = true, true }

func (b *Base) sign(link hlp.Link, lsa hlp.LSA) hlp.Signature {
	if b.signer == nil {
		return hlp.Signature{}
	}
	return b.signer(link, lsa)
}

// originate brings our own LSAs in line with the customers' sessions, at all the routers of our group.
// A lost link is announced as down, which lets the first copy to arrive anywhere overrule the older ones.
// While our routers are apart it is withdrawn instead, since another of them may still have it.
func (b *Base) originate(now time.Time) {
	links := map[hlp.ASN]hlp.LSA{}
	var customers []hlp.ASN
	for at := range b.customers.All(b.ases.At(b.self).customers) {
		customers = append(customers, b.ases.Key(*at))
		links[b.ases.Key(*at)] = hlp.LSA{Cost: hlp.Infinite}
	}
	for at, n := range b.neighbors.All() {
		if n.side != hlp.Customer || at == b.ourselves {
			continue
		}
		link, known := links[n.asn]
		if !known {
			customers = append(customers, n.asn)
		}
		links[n.asn] = n.joinedWith(link)
	}

	for _, customer := range customers {
		name, lsa := hlp.Link{Provider: b.asn, Customer: customer}, links[customer]
		var old hlp.LSA
		if l := b.findLink(b.self, b.ases.Ensure(customer)); l != nil {
			old = b.newest(l, hlp.Customer)
		}
		lsa.Sequence, lsa.Scope, lsa.NoTransit = old.Sequence, b.scope(), lsa.NoTransit || b.group.Opaque
		lsa.Signature = old.Signature
		if b.group.Apart && !lsa.Up() {
			b.store(b.ourselves, name, hlp.LSA{})
		} else if lsa != old || old.Sequence.Astray(now) || b.resigning && b.sign(name, old) != old.Signature {
			lsa.Sequence = old.Sequence.Next(now)
			lsa.Signature = b.sign(name, lsa)
			b.store(b.ourselves, name, lsa)
		}
	}
	b.resigning = false
}

// joinedWith adds a session to the link that its parallel sessions make. The link has the least of their
// costs, so losing one of equals is no news, and excepts the destinations that all of them do. Backup
// sessions count only if there is no other.
func (n *neighbor) joinedWith(link hlp.LSA) hlp.LSA {
	switch {
	case !link.Up() || link.NoTransit && !n.backup:
		return hlp.LSA{Cost: n.cost, NoTransit: n.backup, Except: n.except}
	case link.NoTransit == n.backup:
		link.Cost = min(link.Cost, n.cost)
		link.Except = hlp.PathOf(slices.DeleteFunc(link.Except.ASes(), func(as hlp.ASN) bool { return !n.except.Contains(as) })...)
	}
	return link
}
