package security_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/bgp"
	bgpwire "hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/ipc"
)

// awaitSessionRejects waits until session's rejections, each as "neighbor claim: reason", are just these.
func awaitSessionRejects(r *rig.Router, want ...string) {
	r.Helper()
	eventually(r, func() error {
		got, err := show.From(r.Context(), r.Dir, func(ctx context.Context, node *ipc.Node) (rows []string, _ error) {
			rejected := ipc.Follow(node, ipc.Rejected(ipc.Session), nil)
			err := node.Sync(ctx)
			for claim, why := range rejected.All() {
				rows = append(rows, fmt.Sprintf("%v %v: %s", claim.Neighbor, claim, why.Reason))
			}
			return rows, err
		})
		slices.Sort(got)
		if err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("session rejects %q, want %q", got, want)
		}
		return err
	})
}

// knock connects to HLP's port, and returns the NOTIFICATION if that is what comes first.
func knock(r *rig.Router, from, to netip.Addr) error {
	s := r.SpeakerOn(1, hlp.Provider)
	check(r, r.Outside.Do(func() error {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: from.AsSlice()}}).Dial("tcp", netip.AddrPortFrom(to, wire.Port).String())
		if err == nil {
			s.Use(conn)
		}
		return err
	}))
	return s.Expect(bgp.TypeOpen)
}

func routesTo(first hlp.ASN, count int, fpv hlp.FPV) (u wire.Update) {
	for i := range hlp.ASN(count) {
		u.FPVs = append(u.FPVs, wire.DestinationFPV{Destination: first + i, FPV: fpv})
	}
	return u
}

func linksBelow(provider, first hlp.ASN, count int) (u wire.Update) {
	for i := range hlp.ASN(count) {
		u.LSAs = append(u.LSAs, wire.LinkLSA{Link: hlp.Link{Provider: provider, Customer: first + i}, LSA: hlp.LSA{Sequence: 1, Cost: 1}})
	}
	return u
}

func recordOf(origin hlp.ASN, r hlp.Record) wire.Update {
	return wire.Update{Records: []wire.OriginRecord{{Origin: origin, Record: r}}}
}

// subnets returns /64s from 2001:db8:8000::/33, which take ten bytes each in a list.
func subnets(first, count int) (list []netip.Prefix) {
	for i := first; i < first+count; i++ {
		list = append(list, netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0x80, byte(i >> 16), byte(i >> 8), byte(i)}), 64))
	}
	return list
}

func bulkyRoute(t testing.TB, first int) hlp.FPV {
	except, err := hlp.PrefixesOf(subnets(first, 2000)...)
	check(t, err)
	return hlp.FPV{Cost: 1, Marks: hlp.Attributes{Except: except}.Marks()}
}

func TestAnHLPNeighborMayGoUpToEachLimitAndNoFurther(t *testing.T) {
	t.Parallel()
	limits := rig.NeighborOn(1, hlp.Provider, "max_links = 3", "max_ases = 60", "max_prefixes = 3", "max_megabytes = 1")
	r := rig.StartRouter(t, 2, rig.OurRouter+limits+rig.NeighborOn(2, hlp.Customer))
	bystander := r.Connect(2, hlp.Customer)
	const excess = 999
	plain, bulky := hlp.FPV{Cost: 1}, bulkyRoute(t, 0)
	var records wire.Update
	for origin := range hlp.ASN(60) {
		records.Records = append(records.Records, wire.OriginRecord{Origin: 100 + origin, Record: rig.Record(t)})
	}
	for i, c := range []struct {
		within, beyond wire.Update
		code           bgp.Code
		text           string
	}{
		{linksBelow(64501, 100, 3), linksBelow(64501, excess, 1), bgp.OutOfResources, "more than 3 links (max_links)"},
		{routesTo(100, 59, plain), routesTo(excess, 1, plain), bgp.OutOfResources, "more than 60 routes to ASes (max_ases)"},
		{routesTo(100, 6, bulky), routesTo(excess, 1, bulky), bgp.OutOfResources, "more than 1 MB of attributes and lists (max_megabytes)"},
		{records, recordOf(excess, rig.Record(t)), bgp.OutOfResources, "more than 60 records of ASes (max_ases)"},
		{
			recordOf(7, rig.Record(t, "198.18.1.0/24", "198.18.2.0/24", "198.18.3.0/24", "2001:db8:1::/48")),
			recordOf(excess, rig.Record(t, "198.18.4.0/24")), bgp.TooManyPrefixes, "more than 3 IPv4 prefixes (max_prefixes)",
		},
	} {
		offender := r.Connect(1, hlp.Provider)
		offender.Send(c.within)
		offender.Send(c.within) // what is said again counts once
		marker := hlp.ASN(10 + i)
		offender.Offer(marker, 5)
		bystander.AwaitFPV(marker, 6)
		offender.Send(c.beyond)
		check(t, rig.Contains(offender.AwaitNotification(c.code), c.text))
		bystander.Await("the withdrawal", func(h *rig.Heard) bool { return h.FPVs[marker].Cost != 6 })
		r.Hlpr("neighbor", "reset", "64501").Succeeds(t)
	}
	for _, u := range bystander.Updates() {
		if slices.ContainsFunc(u.FPVs, func(f wire.DestinationFPV) bool { return f.Destination == excess }) ||
			slices.ContainsFunc(u.LSAs, func(l wire.LinkLSA) bool { return l.Link.Customer == excess }) ||
			slices.ContainsFunc(u.Records, func(r wire.OriginRecord) bool { return r.Origin == excess }) {
			t.Errorf("the excess was passed on in %+v", u)
		}
	}
	r.CheckUndisturbed(2)
}

func TestRecordsCountAcrossSessionsAndTheHoldOutlastsARestart(t *testing.T) {
	t.Parallel()
	config := rig.OurRouter + rig.NeighborOn(2, hlp.Customer) + rig.NeighborOn(1, hlp.Provider, "max_prefixes = 2")
	r := rig.StartRouter(t, 2, config)
	bystander := r.Connect(2, hlp.Customer)
	first := r.Connect(1, hlp.Provider)
	first.Offer(7, 1, "198.18.7.0/24", "198.18.8.0/24")
	first.Send(recordOf(7, rig.Record(t))) // which does not replace it
	first.Offer(8, 1)
	bystander.AwaitFPV(8, 2)
	first.Conn.Close()
	r.AwaitVia(rig.NoRoute, "198.18.7.1")

	second := r.Connect(1, hlp.Provider)
	second.Send(recordOf(9, rig.Record(t, "198.18.9.0/24")))
	second.AwaitNotification(bgp.TooManyPrefixes)
	r.CheckUndisturbed(2)

	r.Kill("session")
	awaitSessionRejects(r, "198.19.1.2 the session: over max_prefixes")
	check(t, rig.Contains(fmt.Sprint(knock(r, rig.Address4(1, 2), rig.Address4(1, 1))), "kept out", "max_prefixes"))
	check(t, rig.Contains(r.Neighbor(1).LastError, "max_prefixes"))

	r.Reload(strings.Replace(config, "max_prefixes = 2", "max_prefixes = 0", 1))
	awaitSessionRejects(r)
	r.Connect(1, hlp.Provider).Offer(9, 1, "198.18.9.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
}

func TestWhatAnEarlierHLPSessionLeftMakesRoom(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.NeighborOn(1, hlp.Provider, "max_ases = 2")+rig.NeighborOn(2, hlp.Customer))
	bystander := r.Connect(2, hlp.Customer)
	first := r.SpeakerOn(1, hlp.Provider)
	first.Open.Terms.RestartTime = time.Hour
	first.Dial(rig.Address4(1, 1)).ShakeHands().Listen().Send(routesTo(10, 2, hlp.FPV{Cost: 1}))
	bystander.AwaitFPV(11, 2)
	first.Conn.Close()
	r.AwaitLog("session down")

	second := r.Connect(1, hlp.Provider)
	second.Send(routesTo(20, 2, hlp.FPV{Cost: 1}))
	bystander.AwaitFPV(21, 2)
	second.Offer(22, 1)
	second.AwaitNotification(bgp.OutOfResources)
	r.CheckUndisturbed(2)
}

func TestAFloodOfAnyMessageEmptiesTheBucket(t *testing.T) {
	t.Parallel()
	const rate = "max_update_rate = 10" // a burst of 1,200
	r := rig.StartRouter(t, 3, rig.OurRouter+rig.NeighborOn(1, hlp.Provider, rate)+rig.NeighborOn(2, hlp.Customer)+rig.BGPNeighborOn(3, hlp.Provider, rate))
	bystander := r.Connect(2, hlp.Customer)
	terms := func(cost hlp.Cost) *wire.Update {
		return &wire.Update{Terms: &wire.Terms{Cost: cost, MinCost: 1, MaxCost: hlp.MaxLinkCost}}
	}
	flap := (&wire.Update{ASDown: []hlp.ASN{7}}).Append(new(routesTo(7, 1, hlp.FPV{Cost: 1})).Append(nil))
	for i, flood := range [][]byte{
		bytes.Repeat(flap, 500),
		bytes.Repeat(terms(2).Append(terms(3).Append(nil)), 30),
		bytes.Repeat(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil), 2000),
	} {
		offender := r.Connect(1, hlp.Provider)
		offender.Write(bytes.Repeat(flap, 100))
		offender.Offer(hlp.ASN(10+i), 5)
		bystander.AwaitFPV(hlp.ASN(10+i), 6)
		offender.Write(flood)
		check(t, rig.Contains(offender.AwaitNotification(bgp.OutOfResources), "more than 10 updates a second (max_update_rate)"))
		r.Hlpr("neighbor", "reset", "64501").Succeeds(t)
	}
	asker := r.BGPSpeakerOn(3, hlp.Provider).Start()
	asker.Write(bytes.Repeat(bgpwire.RouteRefresh(bgpwire.IPv4).Append(nil), 60))
	asker.AwaitNotification(bgp.OutOfResources)
	check(t, rig.Contains(asker.Told().Closed.Error(), "max_update_rate"))
	r.CheckUndisturbed(2)
}

func TestABGPNeighborsFaultsAreListedAndItsAttributesLimited(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.BGPNeighborOn(1, hlp.Provider, "max_megabytes = 1")+rig.BGPNeighborOn(2, hlp.Customer))
	offender, bystander := r.BGPSpeakerOn(1, hlp.Provider).Start(), r.BGPSpeakerOn(2, hlp.Customer).Start()
	offender.AnnounceWith("198.18.1.0/24", bgpwire.Values{NextHop: rig.Address4(1, 1)})
	offender.AnnounceWith("198.18.2.0/24", bgpwire.Values{NextHop: rig.Address4(1, 1)})
	awaitSessionRejects(r, "198.19.1.2 the route to 198.18.1.0/24: a bad next hop", "198.19.1.2 the route to 198.18.2.0/24: a bad next hop")
	offender.Announce("198.18.1.0/24")
	awaitSessionRejects(r, "198.19.1.2 the route to 198.18.2.0/24: a bad next hop")
	offender.Write(make([]byte, bgp.HeaderSize))
	awaitSessionRejects(r, "198.19.1.2 the session: a bad message")

	offender = r.BGPSpeakerOn(1, hlp.Provider).Start()
	awaitSessionRejects(r)
	bulky := bgpwire.Values{Unknown: []bgpwire.Unknown{{Type: 200, Value: make([]byte, 3500)}}}
	for _, p := range subnets(0, 297) { // of 3,529 bytes each
		offender.AnnounceWith(p.String(), bulky)
	}
	bystander.AwaitRoute(subnets(296, 1)[0].String())
	offender.AnnounceWith("198.18.4.0/24", bulky)
	offender.AwaitNotification(bgp.OutOfResources)
	awaitSessionRejects(r, "198.19.1.2 the session: over max_megabytes")
	bystander.AwaitTable()
	bystander.CheckNeverTold("+198.18.4.")
	r.CheckUndisturbed(2)
}

func TestAFloodOfConnectionsTakesFewDescriptors(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Provider))
	r.SpeakerOn(1, hlp.Provider).Dial(rig.Address4(1, 1))
	dir := fmt.Sprintf("/proc/%d/fd", rig.PIDOf(t, r.Dir, "session"))
	descriptors := func() int {
		open, err := os.ReadDir(dir)
		check(t, err)
		return len(open)
	}
	before, refusals := descriptors(), 0
	for i := range 150 { // each stays open at our end
		if n, refused := errors.AsType[*bgp.Notification](knock(r, rig.Address4(1, 2), rig.Address4(1, 1))); refused && n.Code == bgp.Rejected {
			refusals++
		}
		check(t, rig.Contains(fmt.Sprint(knock(r, rig.Address6(1, 2), rig.Address6(1, 1))), "is not a configured neighbor"))
		if more := descriptors() - before; more > 16 {
			t.Fatalf("session has %d more descriptors", more)
		}
		if i == 75 {
			r.Connect(2, hlp.Provider).Offer(7, 1, "198.18.7.0/24")
		}
	}
	if refusals == 0 {
		t.Error("no connection was refused")
	}
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	awaitSessionRejects(r, "198.19.1.2 the session: too many connections", "invalid IP the session: not a neighbor")
	r.CheckUndisturbed(2)
}
