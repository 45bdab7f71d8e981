package session

import (
	"net"
	"net/netip"
	"reflect"
	"slices"

	"hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// bgpOut is what a BGP neighbor has been told, and the prefixes for which that may be out of date.
type bgpOut struct {
	exporter decision.Exporter
	byPrefix bool // export policy tells prefixes apart
	sent     *flat.Map[netip.Prefix, wire.Attributes]
	due      flat.Backlog[netip.Prefix]
	repeated wire.Families // are to be sent even if nothing has changed

	owesEnd bool
	asks    bool // for the neighbor's routes again
}

func (p *process) followAdverts() {
	p.adverts = bus.Watch(p.node, schema.Adverts, func(c bus.Change[netip.Prefix, decision.Advert]) {
		for _, s := range p.bgpStreams {
			s.due.Push(c.Key)
		}
	})
	bus.Handle(p.node, schema.Exports, func(prefix netip.Prefix) ([]schema.NeighborExport, error) {
		advert, _ := p.adverts.Get(prefix)
		exports := []schema.NeighborExport{}
		for _, s := range p.bgpStreams {
			exports = append(exports, schema.NeighborExport{Neighbor: s.neighbor.Address, Export: s.exporter.Export(prefix, &advert)})
		}
		slices.SortFunc(exports, func(a, b schema.NeighborExport) int { return a.Neighbor.Compare(b.Neighbor) })
		return exports, nil
	})
}

func (s *bgpStream) beginExport() {
	s.sent, s.owesEnd = flat.NewMap[netip.Prefix, wire.Attributes](), true
	s.reviewExport()
}

// reviewExport has every prefix looked at again, if anything that goes into a route has changed.
func (s *bgpStream) reviewExport() {
	n := s.neighbor
	x := decision.Exporter{Self: s.router.ASN, Policy: s.config.Policy, To: n.ForDecision(), Cost: n.Cost, MED: n.MED}
	if x.NextHop4, x.NextHop6 = s.ourNextHops(); !reflect.DeepEqual(x, s.exporter) {
		s.exporter, s.byPrefix = x, x.Policy.Export.NamePrefixes()
		s.queueAll(bothFamilies)
	}
}

// ourNextHops prefers the session's own address, then those of its link, and then those for our own packets.
func (s *bgpStream) ourNextHops() (v4, v6 decision.NextHops) {
	onLink4, onLink6 := s.connected.NextHops(s.iface)
	local := s.conn.socket.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
	candidates := []netip.Addr{local, onLink4, onLink6, s.connected.LinkLocal(s.iface)}
	if s.iface == routed {
		candidates = append(candidates, s.config.FIB.Source...)
	}
	for _, addr := range slices.Backward(candidates) {
		switch {
		case addr.Is4():
			v4.Global = addr
		case addr.IsLinkLocalUnicast():
			v6.LinkLocal = addr
		case addr.Is6():
			v6.Global = addr
		}
	}
	if !v4.Global.IsValid() && s.agreed.ExtendedNextHop {
		v4 = v6
	}
	if !s.agreed.Families.Has(wire.IPv4) {
		v4 = decision.NextHops{}
	}
	if !s.agreed.Families.Has(wire.IPv6) {
		v6 = decision.NextHops{}
	}
	return v4, v6
}

// queueAll keeps the prefixes with equal routes together, so that they share messages.
func (s *bgpStream) queueAll(families wire.Families) {
	for p := range s.adverts.Grouped() {
		if families.Has(wire.FamilyOf(p)) {
			s.due.Push(p)
		}
	}
}

// resend answers a ROUTE-REFRESH.
func (s *bgpStream) resend(family wire.Families) {
	s.repeated |= family
	s.queueAll(family)
}

func (s *bgpStream) next() (data []byte, more bool) {
	if s.asks {
		for family := range s.agreed.Families.All() {
			data = wire.RouteRefresh(family).Append(data)
		}
		s.asks = false
	}
	if s.due.Len() > 0 {
		data = s.appendChanges(data, s.takeChanges())
	}
	if s.due.Len() > 0 {
		return data, true
	}
	// After a restart, what we have sent is complete only once the other neighbors have had their say.
	if s.repeated = 0; s.owesEnd && s.adverts.Complete() && len(s.resuming) == 0 {
		data, s.owesEnd = s.encoder.AppendEndOfRIB(data, s.agreed.Families), false
	}
	return data, false
}

// An announcement is some prefixes of one family, and their attributes; which are zero to withdraw them.
type announcement struct {
	attributes wire.Attributes
	family     wire.Families
}

type changes struct {
	order    []announcement
	prefixes map[announcement][]netip.Prefix
}

func (s *bgpStream) takeChanges() changes {
	c := changes{prefixes: map[announcement][]netip.Prefix{}}
	var last decision.Advert
	var next announcement
	for room := updateRows; room > 0 && s.due.Len() > 0; room-- {
		p := s.due.Pop()
		if advert, _ := s.adverts.Get(p); advert != last || wire.FamilyOf(p) != next.family || s.byPrefix {
			last, next = advert, announcement{s.exporter.Export(p, &advert).Attributes, wire.FamilyOf(p)}
		}
		if next.attributes.IsZero() && !s.sent.Delete(p) || !next.attributes.IsZero() && !s.sent.Set(p, next.attributes) && !s.repeated.Has(next.family) {
			continue
		}
		if c.prefixes[next] == nil {
			c.order = append(c.order, next)
		}
		c.prefixes[next] = append(c.prefixes[next], p)
		s.neighbor.sent.Routes++
	}
	return c
}

func (s *bgpStream) appendChanges(data []byte, c changes) []byte {
	for _, a := range c.order {
		var err error
		if !a.attributes.IsZero() {
			if data, err = s.encoder.AppendAnnounce(data, a.attributes, c.prefixes[a]); err == nil {
				continue
			}
			s.neighbor.faultLog.Warn().Err(err).Stringer("example", c.prefixes[a][0]).Msg("withdrawing routes that cannot be announced")
		}
		data = s.encoder.AppendWithdraw(data, c.prefixes[a])
	}
	return data
}
