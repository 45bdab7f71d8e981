package decision

import (
	"net/netip"

	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/policy"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
)

// An Exporter makes the routes for one neighbor.
type Exporter struct {
	Self   hlp.ASN
	Policy policy.Policy
	To     hlpdecision.Neighbor
	// Cost is that of the link. A provider learns it from how often our AS starts the path.
	Cost hlp.Cost
	MED  uint32

	// These are our addresses for the neighbor to send packets to. IPv4 may have IPv6 ones.
	NextHop4, NextHop6 NextHops
}

// NextHops are the addresses in one next-hop attribute. Either may be unset.
type NextHops struct{ Global, LinkLocal netip.Addr }

// An Export is what a neighbor gets for a prefix, or why it gets nothing.
type Export = route.Export

// A Reason says why a neighbor does not get a route.
type Reason = route.Reason

// The reasons.
const (
	NoRoute        = route.NoRoute
	NoNextHop      = route.NoNextHop
	CameFromThere  = route.CameFromThere
	NotReflected   = route.NotReflected
	NotForItsKind  = route.NotForItsKind
	KeptByLabel    = route.KeptByCommunity
	RejectedByRule = route.RejectedByRule
)

// Export returns what the neighbor gets. Unless a rule names prefixes, only the prefix's family matters.
func (x *Exporter) Export(p netip.Prefix, ad *Advert) Export {
	settings := border.SettingsOf(&x.To)
	settings.LinkCost, settings.MED = x.Cost, x.MED
	hops := x.NextHop6
	if p.Addr().Is4() {
		hops = x.NextHop4
	}
	// The fields may change between calls, so nothing can be compiled ahead.
	terms := route.Policy{Self: x.Self, Exceptions: x.Policy.Exceptions, BackupCommunity: x.Policy.Decision.BackupCommunity}
	return terms.AdHocExporter(x.To.Address, settings, x.Policy.Export).ExportTo(p, ad, x.To.Address, x.To.ASN, route.NextHops(hops))
}
