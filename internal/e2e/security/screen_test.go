package security_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
)

// claimCustomer announces a link, and its customer's record, which names the given providers.
func claimCustomer(s *rig.Speaker, link hlp.Link, prefix string, providers ...hlp.ASN) {
	s.Helper()
	r := rig.Record(s, prefix)
	r.Providers = hlp.PathOf(providers...)
	s.Send(wire.Update{LSAs: []wire.LinkLSA{{Link: link, LSA: hlp.LSA{Sequence: 1, Cost: 5}}}, Records: []wire.OriginRecord{{Origin: link.Customer, Record: r}}})
}

func TestACustomerIsBelievedOnlyOfItsOwnConeAndConfirmedLinks(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 3, rig.OurRouter+rig.NeighborOn(1, hlp.Customer)+rig.NeighborOn(2, hlp.Customer)+rig.NeighborOn(3, hlp.Customer, "stub = true"))
	liar, honest, stub := r.Connect(1, hlp.Customer), r.Connect(2, hlp.Customer), r.Connect(3, hlp.Customer)
	claimCustomer(honest, hlp.Link{Provider: 64502, Customer: 7}, "198.18.7.0/24", 64502)
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
	changed := r.WatchRoutes()

	future := hlp.Sequence(0).Next(time.Now().Add(2 * time.Hour))
	own, forged := rig.Record(t), rig.Record(t, "198.18.9.0/24")
	own.Providers, forged.Sequence = hlp.PathOf(rig.OurAS, 50), 2
	liar.Send(wire.Update{
		LSAs: []wire.LinkLSA{
			{Link: hlp.Link{Provider: 64501, Customer: 7}, LSA: hlp.LSA{Sequence: 1, Cost: 1}},
			{Link: hlp.Link{Provider: 64502, Customer: 7}, LSA: hlp.LSA{Sequence: 2, Cost: hlp.Infinite}},
		},
		Records: []wire.OriginRecord{{Origin: 64501, Record: own}, {Origin: 7, Record: forged}, {Origin: 8, Record: hlp.Record{Sequence: future}}},
		FPVs:    []wire.DestinationFPV{{Destination: 7, FPV: hlp.FPV{Cost: 1}}, {Destination: 51, FPV: hlp.FPV{Cost: 1, Path: hlp.PathOf(64501, 50)}}},
	})
	claimCustomer(stub, hlp.Link{Provider: 64503, Customer: 6}, "198.18.6.0/24", 64503)
	for claim, reason := range map[string]string{
		"the link AS64501-AS7": "does not name this provider",
		"the link AS64502-AS7": "speaks only for its own cone",
		"the record of AS7":    "speaks only for its own cone",
		"the record of AS8":    "more than an hour ahead of our clock",
		"the route to AS7":     "in this customer's cone",
		"the route to AS51":    "so this is a leak",
		"the link AS64503-AS6": "is a stub",
		"the record of AS6":    "is a stub",
	} {
		eventually(t, func() error {
			rows, err := show.From(t.Context(), r.Dir, show.Rejections)
			for _, row := range rows {
				if row.String() == claim {
					return rig.Contains(row.Reason, reason)
				}
			}
			return fmt.Errorf("%s is not among %v (%w)", claim, rows, err)
		})
	}
	if prefixes := changed(0); prefixes != "" {
		t.Errorf("the kernel has changed %s", prefixes)
	}
	check(t, rig.Contains(r.Hlpr("why", "198.18.7.1").Succeeds(t), "We have rejected the link AS64501-AS7 from 198.19.1.2", "on eth2"))
	r.AwaitLog("rejected the link AS64503-AS6: the neighbor is a stub")

	check(t, liar.Conn.Close())
	eventually(t, func() error {
		if shown := r.Hlpr("show", "rejected").Stdout; strings.Contains(shown, "198.19.1.2") {
			return fmt.Errorf("the liar has gone, but there still is:\n%s", shown)
		}
		return nil
	})
	r.AwaitShown("rejections", "198.19.1.2 2 a customer speaks only for its own cone")
	r.CheckUndisturbed(2)
}

func TestAForgeryOfOurRecordIsOutbidAndAFloodOfRejectionsIsLoggedBriefly(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 2, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Customer, "stub = true"))
	provider, stub := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Customer)
	forged := hlp.Record{Sequence: hlp.Sequence(0).Next(time.Now().Add(time.Minute))}
	provider.Send(wire.Update{Records: []wire.OriginRecord{{Origin: rig.OurAS, Record: forged}}})
	provider.Await("our record", func(h *rig.Heard) bool {
		return h.Records[rig.OurAS].Supersedes(forged) && h.Records[rig.OurAS].Prefixes.Size() > 0
	})
	r.AwaitShown("rejections", "it is not what we have said of ourselves")

	for dest := range hlp.ASN(500) {
		stub.Offer(1+dest, 1)
	}
	r.AwaitShown("rejections", "198.19.2.2 500 the neighbor is a stub")
	if lines := strings.Count(r.Logged(), "the neighbor is a stub"); lines > 10 {
		t.Errorf("the log has %d lines of it", lines)
	}
}

func TestOriginsConflictUnlessAllDeclareAnycast(t *testing.T) {
	t.Parallel()
	const ours, theirs = "198.18.0.0/24", "198.18.7.0/24"
	r := rig.StartRouter(t, 2, rig.OurRouter+"anycast = ['"+ours+"']\n"+rig.NeighborOn(1, hlp.Provider)+rig.NeighborOn(2, hlp.Provider))
	first, second := r.Connect(1, hlp.Provider), r.Connect(2, hlp.Provider)
	declared := rig.Record(t, ours, theirs)
	declared.Anycast = declared.Prefixes
	first.Send(wire.Update{Records: []wire.OriginRecord{{Origin: 7, Record: declared}}})
	first.Offer(7, 1)
	second.Offer(8, 5, theirs)
	r.AwaitShown("rejected", theirs+" reported", "([AS7 AS8])")
	if shown := r.Hlpr("show", "rejected").Stdout; strings.Contains(shown, ours) {
		t.Errorf("a declared prefix is reported:\n%s", shown)
	}

	declared.Sequence++
	second.Send(wire.Update{Records: []wire.OriginRecord{{Origin: 8, Record: declared}}})
	eventually(t, func() error { return rig.Contains(r.Hlpr("show", "rejected", "--json").Stdout, "[]") })
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	first.Offer(7, hlp.Infinite)
	r.AwaitVia(rig.Eth(2), "198.18.7.1")
}

func TestAnFPVMakesDetoursOnlyForThePrefixesOfItsDestination(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider))
	provider := r.Connect(1, hlp.Provider)
	provider.Offer(7, 1, "198.18.7.0/24", "198.18.8.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.7.1", "198.18.8.1")
	var all []netip.Prefix
	for i := range 200 {
		all = append(all, netip.MustParsePrefix(fmt.Sprintf("198.18.%d.0/24", 8+i)))
	}
	except, err := hlp.PrefixesOf(all...)
	check(t, err)
	provider.Send(wire.Update{FPVs: []wire.DestinationFPV{{Destination: 7, FPV: hlp.FPV{Cost: 1, Marks: hlp.Attributes{Except: except}.Marks()}}}})
	r.AwaitVia(rig.NoRoute, "198.18.8.1")
	check(t, rig.Contains(r.Hlpr("why", "AS7").Succeeds(t), "Prefixes that go another way: 1;"))
}

func TestACustomerThatSpeaksFirstPinsNoRecordWithUsOrOurOtherCustomers(t *testing.T) {
	t.Parallel()
	r := rig.StartRouter(t, 3, rig.OurRouter+rig.NeighborOn(1, hlp.Customer)+rig.NeighborOn(2, hlp.Customer)+rig.NeighborOn(3, hlp.Provider))
	liar, bystander := r.Connect(1, hlp.Customer), r.Connect(2, hlp.Customer)
	awaitTold := func(want hlp.Sequence) {
		eventually(t, func() error {
			bystander.Mu.Lock()
			defer bystander.Mu.Unlock()
			if got := bystander.Heard.Records[7].Sequence; got != want {
				return fmt.Errorf("the customer has record number %d, want %d", got, want)
			}
			return nil
		})
	}
	liar.Send(recordOf(7, hlp.Record{Sequence: 99}))
	awaitTold(99)
	r.Connect(3, hlp.Provider).Offer(7, 1, "198.18.7.0/24")
	r.AwaitVia(rig.Eth(3), "198.18.7.1")
	awaitTold(1)
}
