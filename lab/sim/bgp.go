package sim

import (
	"encoding/binary"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
	bgpspeaker "hlpr/internal/bgp/speaker"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/lab/topology"
)

// bgpSide is the part of a router that speaks BGP. It is its speaker's bgpspeaker.Output and bgpspeaker.Addresses.
type bgpSide struct {
	trusting
	router    *router
	engine    *border.Engine
	speaker   *bgpspeaker.Speaker
	unwritten []netip.Addr
}

// nextHopsOn fills the attribute. Simulated packets go by the link, but each link is a gateway of its own.
func nextHopsOn(link topology.Edge) (v4, v6 netip.Addr) {
	a := address(link + 1).As4()
	return netip.AddrFrom4([4]byte{10, a[1], a[2], a[3]}), netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 13: a[1], a[2], a[3]})
}

func newBGPSide(r *router, self hlp.ASN) *bgpSide {
	b := &bgpSide{router: r, engine: border.New(decision.Config{Self: self})}
	tables := bgpspeaker.Tables{
		Peers: follow(b.setPeer),
		Routes: follow(func(k bgpspeaker.NeighborPrefix, a wire.Attributes, _ bool) {
			b.engine.BGP.Update(k.Neighbor, k.Prefix, 0, a)
		}),
	}
	b.speaker = bgpspeaker.New(bgpspeaker.Config{}, tables, b, b)
	b.speaker.CompleteAdverts()
	return b
}

func (b *bgpSide) configure(c decision.Config) {
	b.engine.Configure(c)
	b.speaker.Configure(bgpspeaker.Config{Policy: border.PolicyOf(&c, route.Policy{})})
}

// describe gives the speaker a peer's settings. The cost of an internal session is its distance.
func (b *bgpSide) describe(now time.Time, g *topology.Graph, p *port, cost hlp.Cost) {
	n := p.describe(g)
	s, way := border.SettingsOf(&n), neighbor.Link{Interface: theInterface}
	way.NextHop4, way.NextHop6 = nextHopsOn(p.Link)
	if p.class == hlp.Mates {
		way.Metric = cost
	} else {
		link := &g.Links[p.Link]
		s.LinkCost, s.MED, s.Stub = cost, link.MED[p.End], link.Stub && p.Relation == hlp.Customer
	}
	b.speaker.SetPeer(now, p.address(), bgpspeaker.PeerConfig{Settings: s})
	b.speaker.SetLink(p.address(), way)
}

func (b *bgpSide) setPeer(addr netip.Addr, p route.Peer, _ bool) {
	b.engine.SetPeer(addr, p)
	b.router.decision.SetBorder(b.engine.LeadsOutside())
}

// decide gives the speaker the adverts that have changed, in an order that is the same in each run.
func (b *bgpSide) decide() {
	adverts := map[netip.Prefix]route.Advert{}
	b.engine.Settle(math.MaxInt, func(p netip.Prefix, _ route.Choice, ad route.Advert) { adverts[p] = ad })
	for _, p := range slices.SortedFunc(maps.Keys(adverts), netip.Prefix.Compare) {
		b.speaker.SetAdvert(p, adverts[p])
	}
}

// settle has the speaker do all its work, with sockets that take everything at once.
func (b *bgpSide) settle(now time.Time) {
	for b.speaker.Settle(now) || len(b.unwritten) > 0 {
		for _, addr := range b.unwritten {
			b.speaker.Wrote(addr)
		}
		b.unwritten = b.unwritten[:0]
	}
}

// frames splits what a speaker has sent into its messages.
func frames(data []byte) (messages []bgp.Message) {
	const lengthAt = bgp.HeaderSize - 3
	for len(data) > 0 {
		size := binary.BigEndian.Uint16(data[lengthAt:])
		messages = append(messages, bgp.Message{Type: bgp.Type(data[bgp.HeaderSize-1]), Body: data[bgp.HeaderSize:size]})
		data = data[size:]
	}
	return messages
}

func (*bgpSide) InterfaceTo(netip.Addr) int { return theInterface }
func (*bgpSide) Has(netip.Addr, int) bool   { return false }

func (b *bgpSide) Offer(addr netip.Addr, h bgpspeaker.Handshake) {
	b.router.port(edge(addr)).bgpOpen = h.Open(0)
}

func (b *bgpSide) Send(addr netip.Addr, data []byte) {
	b.unwritten = append(b.unwritten, addr)
	b.router.post(b.router.port(edge(addr)), &message{bgp: data})
}

func (*bgpSide) Reject(_ netip.Addr, _ netip.Prefix, fault error) { panic(fault) }

// Unsendable needs no report: the routes are withdrawn, as by a real router.
func (*bgpSide) Unsendable(netip.Addr, netip.Prefix, error) {}

// Advertised returns what a router has told the BGP neighbor on a link of a prefix; zero if nothing.
func (n *Network) Advertised(by topology.Node, link topology.Edge, p netip.Prefix) wire.Attributes {
	if b := n.routers[by].border; b != nil {
		for prefix, a := range b.speaker.AdjRIBOut(address(link)) {
			if prefix == p {
				return a
			}
		}
	}
	return wire.Attributes{}
}
