package rib

import (
	"fmt"
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib/island"
)

func (p *process) followHLP(self hlp.ASN) {
	i := island.Add(p.RIB, self, p.reportConflict)
	bus.Follow(p.node, schema.Routes, func(c bus.Change[hlp.ASN, hlp.Choice]) { i.Join.SetRoute(c.Key, c.New) })
	bus.Follow(p.node, schema.Detours, func(c bus.Change[hlp.OriginPrefix, hlp.Choice]) { i.Join.SetDetour(c.Key, c.New, c.Present) })
	bus.Follow(p.node, schema.Records, func(c bus.Change[hlp.ASN, hlp.FloodedRecord]) { i.SetStatement(c.Key, c.New.Statement) })
	bus.Follow(p.node, schema.Members, func(c bus.Change[netip.Addr, hlp.Member]) { i.SetRouter(c.Key, c.New.Prefixes) })
	p.island = i
}

// reportConflict allows a moment for a prefix that is moving from one AS to another.
func (p *process) reportConflict(prefix netip.Prefix, origins hlp.Path) {
	if claim := (hlp.Claim{Kind: hlp.PrefixClaim, Prefix: prefix}); origins.Len() == 0 {
		p.node.Acquit(claim)
	} else {
		const reason = "it has several origins, and not all of them declare it as anycast"
		p.node.Doubt(claim, schema.Rejection{Reason: reason, Detail: fmt.Sprintf("%.200s", fmt.Sprint(origins.ASes())), Tolerated: true})
	}
}
