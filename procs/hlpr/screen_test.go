package main

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/procs/internal/show"
)

// claimCustomer announces a link, and its customer's record, which names the given providers.
func (s *speaker) claimCustomer(link hlp.Link, prefix string, providers ...hlp.ASN) {
	s.Helper()
	r := record(s, prefix)
	r.Providers = hlp.PathOf(providers...)
	s.send(wire.Update{LSAs: []wire.LinkLSA{{Link: link, LSA: hlp.LSA{Sequence: 1, Cost: 5}}}, Records: []wire.OriginRecord{{Origin: link.Customer, Record: r}}})
}

func TestACustomerIsBelievedOnlyOfItsOwnConeAndConfirmedLinks(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, ourRouter+neighborOn(1, hlp.Customer)+neighborOn(2, hlp.Customer)+neighborOn(3, hlp.Customer, "stub = true"))
	liar, honest, stub := r.connect(1, hlp.Customer), r.connect(2, hlp.Customer), r.connect(3, hlp.Customer)
	honest.claimCustomer(hlp.Link{Provider: 64502, Customer: 7}, "198.18.7.0/24", 64502)
	r.awaitVia(eth(2), "198.18.7.1")
	changed := r.watchRoutes()

	future := hlp.Sequence(0).Next(time.Now().Add(2 * time.Hour))
	own, forged := record(t), record(t, "198.18.9.0/24")
	own.Providers, forged.Sequence = hlp.PathOf(ourAS, 50), 2
	liar.send(wire.Update{
		LSAs: []wire.LinkLSA{
			{Link: hlp.Link{Provider: 64501, Customer: 7}, LSA: hlp.LSA{Sequence: 1, Cost: 1}},
			{Link: hlp.Link{Provider: 64502, Customer: 7}, LSA: hlp.LSA{Sequence: 2, Cost: hlp.Infinite}},
		},
		Records: []wire.OriginRecord{{Origin: 64501, Record: own}, {Origin: 7, Record: forged}, {Origin: 8, Record: hlp.Record{Sequence: future}}},
		FPVs:    []wire.DestinationFPV{{Destination: 7, FPV: hlp.FPV{Cost: 1}}, {Destination: 51, FPV: hlp.FPV{Cost: 1, Path: hlp.PathOf(64501, 50)}}},
	})
	stub.claimCustomer(hlp.Link{Provider: 64503, Customer: 6}, "198.18.6.0/24", 64503)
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
			rows, err := show.From(t.Context(), r.dir, show.Rejections)
			for _, row := range rows {
				if row.String() == claim {
					return contains(row.Reason, reason)
				}
			}
			return fmt.Errorf("%s is not among %v (%w)", claim, rows, err)
		})
	}
	if prefixes := changed(0); prefixes != "" {
		t.Errorf("the kernel has changed %s", prefixes)
	}
	check(t, contains(r.hlpr("why", "198.18.7.1").succeeds(t), "We have rejected the link AS64501-AS7 from 198.19.1.2", "on eth2"))
	r.awaitLog("rejected the link AS64503-AS6: the neighbor is a stub")

	check(t, liar.conn.Close())
	eventually(t, func() error {
		if shown := r.hlpr("show", "rejected").stdout; strings.Contains(shown, "198.19.1.2") {
			return fmt.Errorf("the liar has gone, but there still is:\n%s", shown)
		}
		return nil
	})
	r.awaitShown("rejections", "198.19.1.2 2 a customer speaks only for its own cone")
	r.checkUndisturbed(2)
}

func TestAForgeryOfOurRecordIsOutbidAndAFloodOfRejectionsIsLoggedBriefly(t *testing.T) {
	t.Parallel()
	r := startRig(t, 2, ourRouter+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Customer, "stub = true"))
	provider, stub := r.connect(1, hlp.Provider), r.connect(2, hlp.Customer)
	forged := hlp.Record{Sequence: hlp.Sequence(0).Next(time.Now().Add(time.Minute))}
	provider.send(wire.Update{Records: []wire.OriginRecord{{Origin: ourAS, Record: forged}}})
	provider.await("our record", func(h *heard) bool {
		return h.records[ourAS].Supersedes(forged) && h.records[ourAS].Prefixes.Size() > 0
	})
	r.awaitShown("rejections", "it is not what we have said of ourselves")

	for dest := range hlp.ASN(500) {
		stub.offer(1+dest, 1)
	}
	r.awaitShown("rejections", "198.19.2.2 500 the neighbor is a stub")
	if lines := strings.Count(r.log(), "the neighbor is a stub"); lines > 10 {
		t.Errorf("the log has %d lines of it", lines)
	}
}

func TestOriginsConflictUnlessAllDeclareAnycast(t *testing.T) {
	t.Parallel()
	const ours, theirs = "198.18.0.0/24", "198.18.7.0/24"
	r := startRig(t, 2, ourRouter+"anycast = ['"+ours+"']\n"+neighborOn(1, hlp.Provider)+neighborOn(2, hlp.Provider))
	first, second := r.connect(1, hlp.Provider), r.connect(2, hlp.Provider)
	declared := record(t, ours, theirs)
	declared.Anycast = declared.Prefixes
	first.send(wire.Update{Records: []wire.OriginRecord{{Origin: 7, Record: declared}}})
	first.offer(7, 1)
	second.offer(8, 5, theirs)
	r.awaitShown("rejected", theirs+" reported", "([AS7 AS8])")
	if shown := r.hlpr("show", "rejected").stdout; strings.Contains(shown, ours) {
		t.Errorf("a declared prefix is reported:\n%s", shown)
	}

	declared.Sequence++
	second.send(wire.Update{Records: []wire.OriginRecord{{Origin: 8, Record: declared}}})
	eventually(t, func() error { return contains(r.hlpr("show", "rejected", "--json").stdout, "[]") })
	r.awaitVia(eth(1), "198.18.7.1")
	first.offer(7, hlp.Infinite)
	r.awaitVia(eth(2), "198.18.7.1")
}

func TestAnFPVMakesDetoursOnlyForThePrefixesOfItsDestination(t *testing.T) {
	t.Parallel()
	r := startRig(t, 1, ourRouter+neighborOn(1, hlp.Provider))
	provider := r.connect(1, hlp.Provider)
	provider.offer(7, 1, "198.18.7.0/24", "198.18.8.0/24")
	r.awaitVia(eth(1), "198.18.7.1", "198.18.8.1")
	var all []netip.Prefix
	for i := range 200 {
		all = append(all, netip.MustParsePrefix(fmt.Sprintf("198.18.%d.0/24", 8+i)))
	}
	except, err := hlp.PrefixesOf(all...)
	check(t, err)
	provider.send(wire.Update{FPVs: []wire.DestinationFPV{{Destination: 7, FPV: hlp.FPV{Cost: 1, Marks: hlp.Attributes{Except: except}.Marks()}}}})
	r.awaitVia(noRoute, "198.18.8.1")
	check(t, contains(r.hlpr("why", "AS7").succeeds(t), "Prefixes that go another way: 1;"))
}

func TestACustomerThatSpeaksFirstPinsNoRecordWithUsOrOurOtherCustomers(t *testing.T) {
	t.Parallel()
	r := startRig(t, 3, ourRouter+neighborOn(1, hlp.Customer)+neighborOn(2, hlp.Customer)+neighborOn(3, hlp.Provider))
	liar, bystander := r.connect(1, hlp.Customer), r.connect(2, hlp.Customer)
	awaitTold := func(want hlp.Sequence) {
		eventually(t, func() error {
			bystander.mu.Lock()
			defer bystander.mu.Unlock()
			if got := bystander.heard.records[7].Sequence; got != want {
				return fmt.Errorf("the customer has record number %d, want %d", got, want)
			}
			return nil
		})
	}
	liar.send(recordOf(7, hlp.Record{Sequence: 99}))
	awaitTold(99)
	r.connect(3, hlp.Provider).offer(7, 1, "198.18.7.0/24")
	r.awaitVia(eth(3), "198.18.7.1")
	awaitTold(1)
}
