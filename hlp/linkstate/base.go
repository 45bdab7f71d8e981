// Package linkstate is the link-state half of HLP: the link-state base, the flooding rule and SPF.
//
// The base keeps each neighbor's copy of each LSA, and believes the newest. Links in our own cone are
// believed only from customers, and all others only from providers. So LSAs flow up and then down,
// never in a circle, and a link that its provider stops announcing cannot live on as an echo. That is
// why there is no ageing, and why a wrong sequence number can delay convergence but not prevent it.
//
// The input methods only take notes. [Base.Settle] then reworks the part of the graph below the links
// that changed, and returns what to flood and which routes may have moved.
//
// The package imports hlp, and does no I/O.
package linkstate

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A Base is the link-state base of one AS.
type Base struct {
	asn   hlp.ASN
	scope hlp.Scope

	neighbors        flat.Slab[netip.Addr, neighbor]
	ourselves        flat.Slot // the neighbor from which our own LSAs come
	providers        []hlp.ASN // those with a session, in order
	neighborsChanged bool
	cycles           map[hlp.ASN]hlp.Path // by the neighbor AS whose link is suspended

	graph
	self      flat.Slot
	ancestors []ancestor // providers before their customers; we come last
	heard     bool       // a copy has changed since the last Settle
	stale     []flat.Slot
	scratch   spfScratch
}

// New returns the empty base of an AS that floods with the given scope.
func New(self hlp.ASN, scope hlp.Scope) *Base {
	b := &Base{asn: self, scope: scope}
	b.ourselves = b.neighbors.Ensure(netip.Addr{})
	b.neighbors.At(b.ourselves).side = hlp.Customer
	b.self = b.ases.Ensure(self)
	b.ases.At(b.self).is = inCone | inScope
	b.findAncestors()
	return b
}

// SetScope changes how far we flood.
func (b *Base) SetScope(scope hlp.Scope) {
	if scope != b.scope {
		b.scope, b.neighborsChanged = scope, true
		b.everything()
	}
}

// Hear notes a neighbor's copy of an LSA; the zero LSA withdraws it. Copies count only while their
// neighbor is up, and may arrive before it is.
func (b *Base) Hear(from netip.Addr, link hlp.Link, lsa hlp.LSA) {
	if link.Provider != b.asn { // nobody knows our links better than we do
		b.store(b.neighbors.Ensure(from), link, lsa)
	}
}

// Adopt takes over an LSA that we announced before a restart, so that it need not be announced again.
func (b *Base) Adopt(link hlp.Link, lsa hlp.LSA) {
	if link.Provider == b.asn {
		b.store(b.ourselves, link, lsa)
		b.neighborsChanged = true
	}
}

// Changes is what follows from the inputs since the last call of Settle.
type Changes struct {
	Floods []Flood
	Routes []Reach // may repeat what was returned before
	Cycles []Cycle
}

// A Flood is a changed entry of the base. The zero FloodedLSA means that the link has left our scope.
type Flood struct {
	Link hlp.Link
	hlp.FloodedLSA
	Affects hlp.Audience // the classes of neighbor for which this is news
}

// A Reach is what link state knows of one destination.
type Reach struct {
	Destination hlp.ASN
	InCone      bool
	Offers      hlp.Offers
}

// Settle works off the inputs.
func (b *Base) Settle(now time.Time) Changes {
	var out Changes
	if !b.neighborsChanged && !b.heard {
		return out
	}
	if b.neighborsChanged {
		b.listProviders()
	}
	out.Cycles = b.findCycles()
	if b.neighborsChanged || len(out.Cycles) > 0 {
		b.assignSides()
		b.originate(now)
		b.neighborsChanged = false
	}

	region := b.staleRegion()
	b.findCone(region)
	if b.chooseLSAs(region) {
		b.findAncestors()
		region = b.everything()
	}
	b.findScope(region)
	out.Floods = b.flood(region)
	out.Routes = b.routes(region)
	b.prune(region)
	b.heard = false
	return out
}
