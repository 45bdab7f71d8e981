package speaker

import (
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/seeded"
)

var (
	someAS   = rapid.SampledFrom([]hlp.ASN{7, 8, 9})
	someCost = rapid.SampledFrom([]hlp.Cost{0, 1, 2})
	classes  = []hlp.Audience{hlp.Customers, hlp.Peers, hlp.IndirectPeers, hlp.Providers}
)

func (b *testbed) drawRemote(t *rapid.T) *remote {
	return b.remotes[rapid.IntRange(0, len(b.remotes)-1).Draw(t, "neighbor")]
}

func (b *testbed) changeSources(t *rapid.T) {
	to := hlp.Recipient{Class: rapid.SampledFrom(classes).Draw(t, "class")}
	switch rapid.IntRange(0, 7).Draw(t, "what") {
	case 0, 1, 2:
		audience := rapid.SampledFrom([]hlp.Audience{hlp.Customers, hlp.Providers, hlp.Customers | hlp.Providers}).Draw(t, "audience")
		b.flood(someAS.Draw(t, "customer"), someCost.Draw(t, "cost"), audience)
		return
	case 3:
		to = hlp.Recipient{Neighbor: b.drawRemote(t).addr}
	}
	b.tell(to, someAS.Draw(t, "destination"), someCost.Draw(t, "cost"))
}

func (b *testbed) changeNeighbor(t *rapid.T) {
	switch r, what := b.drawRemote(t), rapid.IntRange(0, 3).Draw(t, "what"); {
	case !r.up:
		r.connect()
	case what == 0:
		r.disconnect(neighbor.Outage)
	case r.config.Relation == hlp.Peer:
		r.config.Indirect = !r.config.Indirect
		b.SetPeer(b.now, r.addr, r.config)
	case r.config.Relation != hlp.Internal:
		r.sayLink(someAS.Draw(t, "customer"), someCost.Draw(t, "cost"))
	}
}

// churn makes enough batches to leave behind the neighbors that do not read.
func (b *testbed) churn(t *rapid.T) {
	reader := b.drawRemote(t)
	for range rapid.IntRange(1, 80).Draw(t, "changes") {
		b.changeSources(t)
		b.Settle(b.now)
		for len(reader.unread) > 0 {
			reader.read()
		}
	}
}

// wanted works out a neighbor's rows from the tables alone.
func (b *testbed) wanted(r *remote) (lsas map[SessionLink]hlp.LSA, fpvs map[subjectDestination]hlp.FPV) {
	lsas, fpvs = map[SessionLink]hlp.LSA{}, map[subjectDestination]hlp.FPV{}
	class := hlp.AudienceOf(r.config.Relation, r.config.Indirect)
	if class == hlp.Mates {
		for k, lsa := range b.tables.LSAs.All() {
			lsas[SessionLink{hlp.Session{Exit: k.Neighbor}, k.Link}] = lsa
		}
		for k, fpv := range b.fpvs.All() {
			if k.Class != 0 {
				fpvs[subjectDestination{wire.Subject{Class: k.Class}, k.Destination}] = fpv
			}
		}
		return lsas, fpvs
	}
	for link, flooded := range b.lsas.All() {
		if flooded.To&class != 0 {
			lsas[SessionLink{Link: link}] = flooded.LSA
		}
	}
	weakestFirst := []hlp.Recipient{{Class: class}, {Neighbor: r.addr}}
	if class == hlp.IndirectPeers {
		weakestFirst = slices.Insert(weakestFirst, 0, toPeers)
	}
	for _, to := range weakestFirst {
		for k, fpv := range b.fpvs.All() {
			if k.Recipient == to {
				fpvs[subjectDestination{destination: k.Destination}] = fpv
			}
		}
	}
	return lsas, fpvs
}

func (b *testbed) check(t *rapid.T) {
	for b.run(); !b.Deadline().IsZero(); b.run() {
		b.now = b.Deadline()
	}
	for _, r := range b.remotes {
		lsas, fpvs := b.wanted(r)
		if r.up && (!maps.Equal(r.lsas, lsas) || !maps.Equal(r.fpvs, fpvs) || !slices.Contains(r.log, "end")) {
			t.Fatalf("%v has\n%v %v\nand should have\n%v %v\nafter %v", r.addr, r.lsas, r.fpvs, lsas, fpvs, r.log)
		}
		if rows := maps.Collect(b.in.lsas.Of(r.addr)); !r.up && len(rows) > 0 {
			t.Fatalf("%v is down, and has left %v", r.addr, rows)
		}
	}
}

func TestEachNeighborEndsWithWhatTheTablesHaveForIt(t *testing.T) {
	seeded.Check(t, 300, func(t *rapid.T) {
		b := newTestbed(t)
		b.config.UpdateInterval = rapid.SampledFrom([]time.Duration{0, 0, time.Second}).Draw(t, "interval")
		for i, relation := range []hlp.Relation{hlp.Customer, hlp.Customer, hlp.Customer, hlp.Peer, hlp.Peer, hlp.Provider, hlp.Internal} {
			b.add(i+1, relation).connect()
		}
		t.Repeat(map[string]func(*rapid.T){
			"sources": b.changeSources, "neighbor": b.changeNeighbor, "churn": b.churn, "check": b.check,
			"turn": func(*rapid.T) { b.Settle(b.now) },
			"restart": func(t *rapid.T) {
				b.Tick(b.now)
				b.Settle(b.now)
				b.changeSources(t)
				b.handOver(func() { b.changeSources(t) })
			},
		})
		b.check(t)
	})
}
