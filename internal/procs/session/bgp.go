package session

import (
	"errors"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/bgp/route"
	bgpspeaker "hlpr/internal/bgp/speaker"
	"hlpr/internal/configs/forbgp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/procs/session/transport"
)

// bgpSide is the BGP speaker with its tables.
type bgpSide struct {
	*bgpspeaker.Speaker
	policy  route.Policy
	routes  *bus.Table[schema.NeighborPrefix, wire.Attributes]
	adverts *bus.Follower
}

func (p *process) wireBGP() {
	restartTime := p.config.BGP.RestartTime
	routes := own(p, schema.HeardRoutes, restartTime)
	bus.ForReleased(routes.Table, wire.Attributes.WithoutReflection)
	tables := bgpspeaker.Tables{Peers: own(p, schema.BGPPeers, restartTime), Routes: routes}
	s := bgpspeaker.New(bgpspeaker.Config{}, tables, &p.links.addresses, bgpOutput{output{p}})
	p.bgp = bgpSide{Speaker: s, routes: routes.Table}

	p.bgp.adverts = bus.WatchInto(p.node, schema.Adverts,
		func(prefix netip.Prefix, ad route.Advert, _ bool) { s.SetAdvert(prefix, ad) },
		func(yield func(netip.Prefix) bool) {
			s.Adverts()(func(prefix netip.Prefix, _ route.Advert) bool { return yield(prefix) })
		})
	bus.Handle(p.node, schema.Exports, func(prefix netip.Prefix) ([]schema.NeighborExport, error) {
		exports := []schema.NeighborExport{}
		for addr, e := range s.Exports(prefix) {
			exports = append(exports, schema.NeighborExport{Neighbor: addr, Export: e})
		}
		return exports, nil
	})
}

func (p *process) configureBGP() {
	c := p.config
	p.bgp.policy = forbgp.ExportPolicy(c, p.bgp.policy)
	p.bgp.Configure(bgpspeaker.Config{
		Policy: p.bgp.policy, RestartTime: c.BGP.RestartTime, UpdateInterval: c.BGP.UpdateInterval, Sources: c.FIB.Source,
	})
}

func bgpPeerConfig(n configs.Neighbor) bgpspeaker.PeerConfig {
	return bgpspeaker.PeerConfig{
		Settings: forbgp.Settings(n), RequiresRole: n.Roles == configs.RolesRequired, HoldTime: n.HoldTime, Limits: neighbor.Limits(n.Limits),
	}
}

// bgpOutput is a bgpspeaker.Output.
type bgpOutput struct{ output }

func (p bgpOutput) Offer(addr netip.Addr, h bgpspeaker.Handshake) {
	p.peers[addr].machine.SetHandshake(h)
}

func (p bgpOutput) Send(addr netip.Addr, data []byte) { p.peers[addr].conn.Send(data) }

func (p bgpOutput) Reject(from netip.Addr, prefix netip.Prefix, fault error) {
	claim := hlp.Claim{Kind: hlp.RouteClaim, Neighbor: from, Prefix: prefix}
	if fault == nil {
		p.node.Acquit(claim)
		return
	}
	why := schema.Rejection{Reason: "a faulty UPDATE", Detail: fault.Error(), Tolerated: errors.Is(fault, wire.ErrDiscarded)}
	if errors.Is(fault, bgpspeaker.ErrNextHop) {
		why.Reason = "a bad next hop"
	}
	if prefix.IsValid() {
		p.node.Reject(claim, why)
	} else {
		p.rejectConnection(transport.Refusal{Neighbor: from, Reason: why.Reason, Detail: why.Detail})
	}
}

func (p bgpOutput) Unsendable(to netip.Addr, example netip.Prefix, why error) {
	p.peers[to].faultLog.Warn().Err(why).Stringer("example", example).Msg("withdrawing routes that cannot be announced")
}
