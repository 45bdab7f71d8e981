package main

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
	"hlpr/ipc"
	"hlpr/procs/internal/show"
)

// awaitSessionRejects waits until session's rejections, each as "neighbor claim: reason", are just these.
func (r *rig) awaitSessionRejects(want ...string) {
	r.Helper()
	eventually(r, func() error {
		got, err := show.From(r.Context(), r.dir, func(ctx context.Context, node *ipc.Node) (rows []string, _ error) {
			rejected := ipc.Follow(node, ipc.Rejected(ipc.Session), nil)
			err := node.Sync(ctx)
			for claim, why := range rejected.All() {
				rows = append(rows, fmt.Sprintf("%v %v: %s", claim.Neighbor, claim, why.Reason))
			}
			return rows, err
		})
		if slices.Sort(got); err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("session rejects %q, want %q", got, want)
		}
		return err
	})
}

// knock connects to HLP's port, and returns the NOTIFICATION if that is what comes first.
func (r *rig) knock(from, to netip.Addr) error {
	s := r.speakerOn(1, hlp.Provider)
	check(r, r.outside.Do(func() error {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: from.AsSlice()}}).Dial("tcp", netip.AddrPortFrom(to, wire.Port).String())
		if err == nil {
			s.use(conn)
		}
		return err
	}))
	return s.expect(bgp.TypeOpen)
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
	limits := neighborOn(1, hlp.Provider, "max_links = 3", "max_ases = 60", "max_prefixes = 3", "max_megabytes = 1")
	r := startRig(t, 2, ourRouter+limits+neighborOn(2, hlp.Customer))
	bystander := r.connect(2, hlp.Customer)
	const excess = 999
	plain, bulky := hlp.FPV{Cost: 1}, bulkyRoute(t, 0)
	var records wire.Update
	for origin := range hlp.ASN(60) {
		records.Records = append(records.Records, wire.OriginRecord{Origin: 100 + origin, Record: record(t)})
	}
	for i, c := range []struct {
		within, beyond wire.Update
		code           bgp.Code
		text           string
	}{
		{linksBelow(64501, 100, 3), linksBelow(64501, excess, 1), bgp.OutOfResources, "more than 3 links (max_links)"},
		{routesTo(100, 59, plain), routesTo(excess, 1, plain), bgp.OutOfResources, "more than 60 routes to ASes (max_ases)"},
		{routesTo(100, 6, bulky), routesTo(excess, 1, bulky), bgp.OutOfResources, "more than 1 MB of attributes and lists (max_megabytes)"},
		{records, recordOf(excess, record(t)), bgp.OutOfResources, "more than 60 records of ASes (max_ases)"},
		{
			recordOf(7, record(t, "198.18.1.0/24", "198.18.2.0/24", "198.18.3.0/24", "2001:db8:1::/48")),
			recordOf(excess, record(t, "198.18.4.0/24")), bgp.TooManyPrefixes, "more than 3 IPv4 prefixes (max_prefixes)",
		},
	} {
		offender := r.connect(1, hlp.Provider)
		offender.send(c.within)
		offender.send(c.within) // what is said again counts once
		marker := hlp.ASN(10 + i)
		offender.offer(marker, 5)
		bystander.awaitFPV(marker, 6)
		offender.send(c.beyond)
		check(t, contains(offender.awaitNotification(c.code), c.text))
		bystander.await("the withdrawal", func(h *heard) bool { return h.fpvs[marker].Cost != 6 })
		r.hlpr("neighbor", "reset", "64501").succeeds(t)
	}
	for _, u := range bystander.updates() {
		if slices.ContainsFunc(u.FPVs, func(f wire.DestinationFPV) bool { return f.Destination == excess }) ||
			slices.ContainsFunc(u.LSAs, func(l wire.LinkLSA) bool { return l.Link.Customer == excess }) ||
			slices.ContainsFunc(u.Records, func(r wire.OriginRecord) bool { return r.Origin == excess }) {
			t.Errorf("the excess was passed on in %+v", u)
		}
	}
	r.checkUndisturbed(2)
}

func TestRecordsCountAcrossSessionsAndTheHoldOutlastsARestart(t *testing.T) {
	t.Parallel()
	config := ourRouter + neighborOn(2, hlp.Customer) + neighborOn(1, hlp.Provider, "max_prefixes = 2")
	r := startRig(t, 2, config)
	bystander := r.connect(2, hlp.Customer)
	first := r.connect(1, hlp.Provider)
	first.offer(7, 1, "198.18.7.0/24", "198.18.8.0/24")
	first.send(recordOf(7, record(t))) // which does not replace it
	first.offer(8, 1)
	bystander.awaitFPV(8, 2)
	first.conn.Close()
	r.awaitVia(noRoute, "198.18.7.1")

	second := r.connect(1, hlp.Provider)
	second.send(recordOf(9, record(t, "198.18.9.0/24")))
	second.awaitNotification(bgp.TooManyPrefixes)
	r.checkUndisturbed(2)

	r.kill("session")
	r.awaitSessionRejects("198.19.1.2 the session: over max_prefixes")
	check(t, contains(fmt.Sprint(r.knock(address4(1, 2), address4(1, 1))), "kept out", "max_prefixes"))
	check(t, contains(r.neighbor(1).LastError, "max_prefixes"))

	r.reload(strings.Replace(config, "max_prefixes = 2", "max_prefixes = 0", 1))
	r.awaitSessionRejects()
	r.connect(1, hlp.Provider).offer(9, 1, "198.18.9.0/24")
	r.awaitVia(eth(1), "198.18.9.1")
}

func TestWhatAnEarlierHLPSessionLeftMakesRoom(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+neighborOn(1, hlp.Provider, "max_ases = 2")+neighborOn(2, hlp.Customer))
	bystander := r.connect(2, hlp.Customer)
	first := r.speakerOn(1, hlp.Provider)
	first.open.Terms.RestartTime = time.Hour
	first.dial(address4(1, 1)).shakeHands().listen().send(routesTo(10, 2, hlp.FPV{Cost: 1}))
	bystander.awaitFPV(11, 2)
	first.conn.Close()
	r.awaitLog("session down")

	second := r.connect(1, hlp.Provider)
	second.send(routesTo(20, 2, hlp.FPV{Cost: 1}))
	bystander.awaitFPV(21, 2)
	second.offer(22, 1)
	second.awaitNotification(bgp.OutOfResources)
	r.checkUndisturbed(2)
}

func TestAFloodOfAnyMessageEmptiesTheBucket(t *testing.T) {
	t.Parallel()
	const rate = "max_update_rate = 10" // a burst of 1,200
	r := startRig(t, 3, ourRouter+neighborOn(1, hlp.Provider, rate)+neighborOn(2, hlp.Customer)+bgpNeighborOn(3, hlp.Provider, rate))
	bystander := r.connect(2, hlp.Customer)
	terms := func(cost hlp.Cost) *wire.Update {
		return &wire.Update{Terms: &wire.Terms{Cost: cost, MinCost: 1, MaxCost: hlp.MaxLinkCost}}
	}
	flap := (&wire.Update{ASDown: []hlp.ASN{7}}).Append(new(routesTo(7, 1, hlp.FPV{Cost: 1})).Append(nil))
	for i, flood := range [][]byte{
		bytes.Repeat(flap, 500),
		bytes.Repeat(terms(2).Append(terms(3).Append(nil)), 30),
		bytes.Repeat(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil), 2000),
	} {
		offender := r.connect(1, hlp.Provider)
		offender.write(bytes.Repeat(flap, 100))
		offender.offer(hlp.ASN(10+i), 5)
		bystander.awaitFPV(hlp.ASN(10+i), 6)
		offender.write(flood)
		check(t, contains(offender.awaitNotification(bgp.OutOfResources), "more than 10 updates a second (max_update_rate)"))
		r.hlpr("neighbor", "reset", "64501").succeeds(t)
	}
	asker := r.bgpSpeakerOn(3, hlp.Provider).start()
	asker.write(bytes.Repeat(bgpwire.RouteRefresh(bgpwire.IPv4).Append(nil), 60))
	asker.awaitNotification(bgp.OutOfResources)
	check(t, contains(asker.told().closed.Error(), "max_update_rate"))
	r.checkUndisturbed(2)
}

func TestABGPNeighborsFaultsAreListedAndItsAttributesLimited(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+bgpNeighborOn(1, hlp.Provider, "max_megabytes = 1")+bgpNeighborOn(2, hlp.Customer))
	offender, bystander := r.bgpSpeakerOn(1, hlp.Provider).start(), r.bgpSpeakerOn(2, hlp.Customer).start()
	offender.announceWith("198.18.1.0/24", bgpwire.Values{NextHop: address4(1, 1)})
	offender.announceWith("198.18.2.0/24", bgpwire.Values{NextHop: address4(1, 1)})
	r.awaitSessionRejects("198.19.1.2 the route to 198.18.1.0/24: a bad next hop", "198.19.1.2 the route to 198.18.2.0/24: a bad next hop")
	offender.announce("198.18.1.0/24")
	r.awaitSessionRejects("198.19.1.2 the route to 198.18.2.0/24: a bad next hop")
	offender.write(make([]byte, bgp.HeaderSize))
	r.awaitSessionRejects("198.19.1.2 the session: a bad message")

	offender = r.bgpSpeakerOn(1, hlp.Provider).start()
	r.awaitSessionRejects()
	bulky := bgpwire.Values{Unknown: []bgpwire.Unknown{{Type: 200, Value: make([]byte, 3500)}}}
	for _, p := range subnets(0, 297) { // of 3,529 bytes each
		offender.announceWith(p.String(), bulky)
	}
	bystander.awaitRoute(subnets(296, 1)[0].String())
	offender.announceWith("198.18.4.0/24", bulky)
	offender.awaitNotification(bgp.OutOfResources)
	r.awaitSessionRejects("198.19.1.2 the session: over max_megabytes")
	bystander.awaitTable()
	bystander.checkNeverTold("+198.18.4.")
	r.checkUndisturbed(2)
}

func TestAFloodOfConnectionsTakesFewDescriptors(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Provider))
	r.speakerOn(1, hlp.Provider).dial(address4(1, 1))
	dir := fmt.Sprintf("/proc/%d/fd", pidOf(t, r.dir, "session"))
	descriptors := func() int {
		open, err := os.ReadDir(dir)
		check(t, err)
		return len(open)
	}
	before, refusals := descriptors(), 0
	for i := range 150 { // each stays open at our end
		if n, refused := errors.AsType[*bgp.Notification](r.knock(address4(1, 2), address4(1, 1))); refused && n.Code == bgp.Rejected {
			refusals++
		}
		check(t, contains(fmt.Sprint(r.knock(address6(1, 2), address6(1, 1))), "is not a configured neighbor"))
		if more := descriptors() - before; more > 16 {
			t.Fatalf("session has %d more descriptors", more)
		}
		if i == 75 {
			r.connect(2, hlp.Provider).offer(7, 1, "198.18.7.0/24")
		}
	}
	if refusals == 0 {
		t.Error("no connection was refused")
	}
	r.awaitVia(eth(2), "198.18.7.1")
	r.awaitSessionRejects("198.19.1.2 the session: too many connections", "invalid IP the session: not a neighbor")
	r.checkUndisturbed(2)
}
