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
	"time"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A Base is the link-state base of one AS.
type Base struct {
	asn       hlp.ASN
	settings  Settings
	group     hlp.Group
	signer    func(hlp.Link, hlp.LSA) hlp.Signature
	resigning bool

	neighbors        flat.Slab[hlp.Session, neighbor]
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

// Settings are a router's choices.
type Settings struct {
	Scope  hlp.Scope
	Trails bool // trace the ASes on the way of each offer
}

// New returns the empty base of an AS.
func New(self hlp.ASN, settings Settings) *Base {
	b := &Base{asn: self, settings: settings}
	b.ourselves = b.neighbors.Ensure(hlp.Session{})
	b.neighbors.At(b.ourselves).side = hlp.Customer
	b.self = b.ases.Ensure(self)
	b.ases.At(b.self).is = inCone | inScope
	b.findAncestors()
	return b
}

// Configure changes the settings.
func (b *Base) Configure(settings Settings) {
	if settings != b.settings {
		b.settings, b.neighborsChanged = settings, true
		b.everything()
	}
}

// SetGroup notes how the routers of our AS stand.
func (b *Base) SetGroup(group hlp.Group) {
	before := b.scope()
	b.group, b.neighborsChanged = group, true
	if b.scope() != before {
		b.everything()
	}
}

func (b *Base) scope() hlp.Scope { return b.group.Flooding(b.settings.Scope) }

// Hear notes a neighbor's copy of an LSA; the zero LSA withdraws it. Copies count only while their
// neighbor is up, and may arrive before it is.
func (b *Base) Hear(from hlp.Session, link hlp.Link, lsa hlp.LSA) {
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
	Routes []Route // may repeat what was returned before
	Cycles []Cycle
}

// A Flood is a changed entry of the base. The zero FloodedLSA means that the link has left our scope.
type Flood struct {
	Link hlp.Link
	hlp.FloodedLSA
	Affects hlp.Audience // the classes of neighbor for which this is news
}

// A Route is what link state knows of one destination.
type Route struct {
	Destination hlp.ASN
	hlp.Reach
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
