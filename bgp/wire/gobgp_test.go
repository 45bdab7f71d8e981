package wire_test

import (
	"compress/bzip2"
	"encoding/binary"
	"io"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"pgregory.net/rapid"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/seeded"
	"hlpr/internal/testenv"
)

// realUpdates returns the bodies of the UPDATEs that a collector heard in a quarter of an hour.
func realUpdates(t testing.TB) (list [][]byte) {
	f, err := os.Open(testenv.Data(t, "mrt/routeviews.route-views.jinx.updates.1427846400.bz2"))
	testenv.Check(t, err)
	defer f.Close()
	data, err := io.ReadAll(bzip2.NewReader(f))
	testenv.Check(t, err)
	for len(data) > 0 {
		record := data[:12+binary.BigEndian.Uint32(data[8:])]
		addresses := map[byte]int{1: 8, 2: 32}[record[23]]
		if message := record[24+addresses:]; record[7] == 4 && message[bgp.HeaderSize-1] == byte(bgp.TypeUpdate) {
			list = append(list, message[bgp.HeaderSize:])
		}
		data = data[len(record):]
	}
	if len(list) != 1756 {
		t.Fatalf("found %d updates", len(list))
	}
	return list
}

func parseWithGoBGP(t failer, kind bgp.Type, body []byte) *gobgp.BGPMessage {
	t.Helper()
	m, err := gobgp.ParseBGPMessage(bgp.Message{Type: kind, Body: body}.Append(nil))
	if err != nil {
		t.Fatalf("GoBGP refuses %x: %v", body, err)
	}
	return m
}

func theirPrefixes(list []gobgp.PathNLRI) (prefixes []netip.Prefix) {
	for _, p := range list {
		prefixes = append(prefixes, p.NLRI.(*gobgp.IPAddrPrefix).Prefix)
	}
	return prefixes
}

// theirRoutes is receive, by GoBGP.
func theirRoutes(t failer, messages ...[]byte) (routes []route) {
	for _, body := range messages {
		u := parseWithGoBGP(t, bgp.TypeUpdate, body).Body.(*gobgp.BGPUpdate)
		v, reach, withdrawn := wire.Values{}, &gobgp.PathAttributeMpReachNLRI{}, u.WithdrawnRoutes
		for _, attribute := range u.PathAttributes {
			switch a := attribute.(type) {
			case *gobgp.PathAttributeMpReachNLRI:
				reach = a
			case *gobgp.PathAttributeMpUnreachNLRI:
				withdrawn = append(withdrawn, a.Value...)
			default:
				takeAttribute(&v, a)
			}
		}
		routes = slices.Concat(routes, routesOf(wire.Attributes{}, theirPrefixes(withdrawn)), routesOf(v.Pack(), theirPrefixes(u.NLRI)))
		v.NextHop, v.LinkLocal = reach.Nexthop, reach.LinkLocalNexthop
		routes = append(routes, routesOf(v.Pack(), theirPrefixes(reach.Value))...)
	}
	return routes
}

func takeAttribute(v *wire.Values, attribute gobgp.PathAttributeInterface) {
	if bit := slices.Index([]gobgp.BGPAttrType{7, 8, 32, 35}, attribute.GetType()); bit >= 0 && attribute.GetFlags()&gobgp.BGP_ATTR_FLAG_PARTIAL != 0 {
		v.Partial |= 1 << bit
	}
	switch a := attribute.(type) {
	case *gobgp.PathAttributeOrigin:
		v.Origin = wire.Origin(a.Value)
	case *gobgp.PathAttributeAsPath:
		for _, s := range a.Value {
			segment := wire.Segment{Set: s.GetType() == gobgp.BGP_ASPATH_ATTR_TYPE_SET}
			for _, asn := range s.GetAS() {
				segment.ASes = append(segment.ASes, hlp.ASN(asn))
			}
			v.Path = append(v.Path, segment)
		}
	case *gobgp.PathAttributeNextHop:
		v.NextHop = a.Value
	case *gobgp.PathAttributeMultiExitDisc:
		v.MED, v.HasMED = a.Value, true
	case *gobgp.PathAttributeLocalPref:
		v.LocalPref, v.HasLocalPref = a.Value, true
	case *gobgp.PathAttributeAtomicAggregate:
		v.AtomicAggregate = true
	case *gobgp.PathAttributeAggregator:
		v.Aggregator = wire.Aggregator{ASN: hlp.ASN(a.Value.AS), ID: a.Value.Address}
	case *gobgp.PathAttributeCommunities:
		for _, c := range a.Value {
			v.Communities = v.Communities.Edit(nil, []hlp.Community{{Parts: [3]uint32{c >> 16, c & 0xffff}}})
		}
	case *gobgp.PathAttributeLargeCommunities:
		for _, c := range a.Values {
			v.Communities = v.Communities.Edit(nil, []hlp.Community{{Large: true, Parts: [3]uint32{c.ASN, c.LocalData1, c.LocalData2}}})
		}
	default:
		whole, _ := a.Serialize()
		if value := whole[3+whole[0]>>4&1:]; a.GetType() == 35 {
			v.OTC = hlp.ASN(binary.BigEndian.Uint32(value))
		} else {
			v.Unknown = append(v.Unknown, wire.Unknown{Type: uint8(a.GetType()), Value: value})
		}
	}
}

func writtenByGoBGP(t failer, kind bgp.Type, body []byte) []byte {
	t.Helper()
	m := parseWithGoBGP(t, kind, body)
	m.Header.Len = 0 // so that it is counted anew
	whole, err := m.Serialize()
	if err != nil {
		t.Fatalf("GoBGP cannot write %x: %v", body, err)
	}
	return whole[bgp.HeaderSize:]
}

func TestGoBGPAgreesOnRealUpdatesInBothDirections(t *testing.T) {
	count := 0
	for _, body := range realUpdates(t) {
		routes := receive(t, external, body)
		wantRoutes(t, routes, theirRoutes(t, body))
		wantRoutes(t, receive(t, external, writtenByGoBGP(t, bgp.TypeUpdate, body)), routes)

		var u wire.Update
		_ = wire.NewDecoder(external).Decode(body, &u) // receive has passed it
		ours := bodies(t, wire.NewEncoder(external).AppendWithdraw(nil, u.Withdrawn))
		for _, group := range u.Announced {
			ours = append(ours, announce(t, external, group.Attributes, group.Prefixes...)...)
		}
		wantRoutes(t, theirRoutes(t, ours...), routes)
		count += len(routes)
	}
	if count != 8611 {
		t.Errorf("compared %d routes", count)
	}
}

func TestGoBGPAgreesOnWhatTheRealUpdatesLack(t *testing.T) {
	seeded.Check(t, 200, func(t *rapid.T) {
		family := rapid.SampledFrom([]wire.Families{wire.IPv4, wire.IPv6}).Draw(t, "family")
		v, prefixes := drawValues(t, family == wire.IPv6 || rapid.Bool().Draw(t, "extended")), manyPrefixes(family, 40)
		v.HasLocalPref, v.Unknown = true, []wire.Unknown{{Type: 200, Value: make([]byte, 300)}}
		ours := announce(t, internal, v.Pack(), prefixes...)[0]
		wantRoutes(t, theirRoutes(t, ours), routesOf(v.Pack(), prefixes))
		wantRoutes(t, receive(t, internal, writtenByGoBGP(t, bgp.TypeUpdate, ours)), routesOf(v.Pack(), prefixes))
	})
}

func TestGoBGPWritesTheSameOpen(t *testing.T) {
	m, err := gobgp.NewBGPOpenMessage(gobgp.AS_TRANS, 90, addr("192.0.2.1"), []gobgp.OptionParameterInterface{
		gobgp.NewOptionParameterCapability([]gobgp.ParameterCapabilityInterface{
			gobgp.NewCapMultiProtocol(gobgp.RF_IPv4_UC), gobgp.NewCapMultiProtocol(gobgp.RF_IPv6_UC), gobgp.NewCapRouteRefresh(),
			gobgp.NewCapExtendedNexthop([]*gobgp.CapExtendedNexthopTuple{gobgp.NewCapExtendedNexthopTuple(gobgp.RF_IPv4_UC, gobgp.AFI_IP6)}),
			gobgp.NewCapGracefulRestart(true, false, 120, []*gobgp.CapGracefulRestartTuple{
				gobgp.NewCapGracefulRestartTuple(gobgp.RF_IPv4_UC, false), gobgp.NewCapGracefulRestartTuple(gobgp.RF_IPv6_UC, true),
			}),
			gobgp.NewCapFourOctetASNumber(65536),
		}),
	})
	testenv.Check(t, err)
	theirs, err := m.Serialize()
	testenv.Check(t, err)
	ours := wire.Open{
		ASN: 65536, ID: addr("192.0.2.1"), HoldTime: 90 * time.Second, Families: both, FourOctet: true, RouteRefresh: true, ExtendedNextHop: true,
		Restart: wire.Restart{Offered: true, Restarting: true, Time: 2 * time.Minute, Families: both, Forwarding: wire.IPv6},
	}.Body()
	if !slices.Equal(ours, theirs[bgp.HeaderSize:]) {
		t.Errorf("ours is\n%x, and GoBGP's\n%x", ours, theirs[bgp.HeaderSize:])
	}
}

func TestGoBGPReadsWhatWeTellAnOldSpeaker(t *testing.T) {
	a := wire.Values{Path: wire.Sequence(64500, 65536), NextHop: addr("192.0.2.1"), Aggregator: wire.Aggregator{ASN: 65537, ID: addr("192.0.2.9")}}.Pack()
	whole := bgp.Message{Type: bgp.TypeUpdate, Body: announce(t, old, a, prefix("198.51.100.0/24"))[0]}.Append(nil)
	m, err := gobgp.ParseBGPMessage(whole, &gobgp.MarshallingOption{Use2ByteAS: true})
	testenv.Check(t, err)
	var got []uint32
	for _, attribute := range m.Body.(*gobgp.BGPUpdate).PathAttributes {
		switch a := attribute.(type) {
		case *gobgp.PathAttributeAsPath:
			got = append(got, a.Value[0].GetAS()...)
		case *gobgp.PathAttributeAggregator:
			got = append(got, a.Value.AS)
		case *gobgp.PathAttributeAs4Path:
			got = append(got, a.Value[0].AS...)
		case *gobgp.PathAttributeAs4Aggregator:
			got = append(got, a.Value.AS)
		}
	}
	if !slices.Equal(got, []uint32{64500, 23456, 23456, 64500, 65536, 65537}) {
		t.Errorf("GoBGP finds the ASes %v", got)
	}
}
