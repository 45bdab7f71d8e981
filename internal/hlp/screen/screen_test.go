package screen_test

import (
	"maps"
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/hlp/screen"
	"hlpr/internal/seeded"
)

const self hlp.ASN = 100

var start = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

type said struct {
	by   hlp.ASN // the neighbor, whose address ends in its number
	link hlp.Link
}

func session(neighbor hlp.ASN) hlp.Session {
	return hlp.Session{Neighbor: netip.AddrFrom4([4]byte{198, 19, 0, byte(neighbor)})}
}

// A bench is a screen, and all that it has let through.
type bench struct {
	*screen.Screen
	links    map[said]hlp.LSA
	records  map[hlp.ASN]hlp.Record
	findings map[hlp.Claim]screen.Finding
	checks   int
}

func newBench() *bench {
	return &bench{screen.New(self), map[said]hlp.LSA{}, map[hlp.ASN]hlp.Record{}, map[hlp.Claim]screen.Finding{}, 0}
}

func put[K, V comparable](m map[K]V, k K, v V) {
	m[k] = v
	if v == *new(V) {
		delete(m, k)
	}
}

func (b *bench) Link(from hlp.Session, link hlp.Link, lsa hlp.LSA) {
	put(b.links, said{hlp.ASN(from.Neighbor.As4()[3]), link}, lsa)
}
func (b *bench) Record(origin hlp.ASN, r hlp.Record) { put(b.records, origin, r) }
func (b *bench) Judge(c hlp.Claim, f screen.Finding) { put(b.findings, c, f) }
func (b *bench) Progress()                           { b.checks++ }

func (b *bench) meet(neighbor hlp.ASN, relation hlp.Relation) {
	b.SetNeighbor(session(neighbor), hlp.Adjacency{ASN: neighbor, Relation: relation})
}

func recordOf(sequence hlp.Sequence, providers ...hlp.ASN) hlp.Record {
	return hlp.Record{Sequence: sequence, Statement: hlp.Statement{Providers: hlp.PathOf(providers...)}}
}

// A world is all that the neighbors say now. Neighbors 1 and 2 are customers, 3 is a stub, and 4 a provider.
type world struct {
	links   map[said]hlp.LSA
	records map[[2]hlp.ASN]hlp.Record // by neighbor and origin
	aspas   map[hlp.ASN]hlp.Path
}

const stub, provider hlp.ASN = 3, 4

// sound goes through everything again and again, until the cones stop growing.
func (w world) sound(believed map[hlp.ASN]hlp.Record) (links map[said]hlp.LSA, inCone map[[2]hlp.ASN]bool) {
	links, inCone = map[said]hlp.LSA{}, map[[2]hlp.ASN]bool{{1, 1}: true, {2, 2}: true, {stub, stub}: true}
	for range len(w.links) {
		for s, lsa := range w.links {
			newest := believed[s.link.Customer]
			if theirs := w.records[[2]hlp.ASN{s.by, s.link.Customer}]; theirs.Supersedes(newest) {
				newest = theirs
			}
			authorized, limited := w.aspas[s.link.Customer]
			confirmed := newest.Providers.Contains(s.link.Provider) && (!limited || authorized.Contains(s.link.Provider))
			if s.by != stub && (s.by == provider || inCone[[2]hlp.ASN{s.by, s.link.Provider}]) && (confirmed || !lsa.Up()) {
				links[s] = lsa
				if lsa.Up() && s.by != provider {
					inCone[[2]hlp.ASN{s.by, s.link.Customer}] = true
				}
			}
		}
	}
	return links, inCone
}

func (w world) change(t *rapid.T, b *bench) {
	anAS := rapid.Map(rapid.IntRange(1, 8), func(n int) hlp.ASN { return hlp.ASN(n) })
	by, as, other := anAS.Draw(t, "by")%4+1, anAS.Draw(t, "as"), anAS.Draw(t, "other")
	providers := rapid.SliceOfN(anAS, 2, 6).Draw(t, "providers")
	switch link := (hlp.Link{Provider: other, Customer: as}); rapid.IntRange(0, 9).Draw(t, "kind") {
	case 0:
		_, had := w.aspas[as]
		delete(w.aspas, as)
		if !had {
			w.aspas[as] = hlp.PathOf(providers...)
		}
		b.SetASPA(as, w.aspas[as], !had)
	case 1, 2, 3, 4:
		r := rapid.SampledFrom([]hlp.Record{recordOf(1, providers...), recordOf(2, providers...), recordOf(3, providers...), {}}).Draw(t, "record")
		put(w.records, [2]hlp.ASN{by, as}, r)
		b.HearRecord(session(by), as, r)
	default:
		lsa := rapid.SampledFrom([]hlp.LSA{{Sequence: 1, Cost: 1}, {Sequence: 2, Cost: 2}, {Sequence: 3, Cost: hlp.Infinite}, {}}).Draw(t, "lsa")
		if as != other {
			put(w.links, said{by, link}, lsa)
			b.HearLink(session(by), link, lsa)
		}
	}
}

func TestInAnyOrderExactlyTheConfirmedLinksOfEachConePass(t *testing.T) {
	deep, held := 0, 0
	seeded.Check(t, 500, func(t *rapid.T) {
		b, w := newBench(), world{map[said]hlp.LSA{}, map[[2]hlp.ASN]hlp.Record{}, map[hlp.ASN]hlp.Path{}}
		b.meet(1, hlp.Customer)
		b.meet(2, hlp.Customer)
		b.meet(provider, hlp.Provider)
		b.SetNeighbor(session(stub), hlp.Adjacency{ASN: stub, Relation: hlp.Customer, Stub: true})
		for range 12 {
			for range rapid.IntRange(1, 20).Draw(t, "changes") {
				w.change(t, b)
			}
			b.Settle(start, b)
			want, inCone := w.sound(b.records)
			if !maps.Equal(b.links, want) {
				t.Fatalf("got %v, want %v", b.links, want)
			}
			for s := range w.links {
				_, passed := want[s]
				if _, reported := b.findings[hlp.Claim{Kind: hlp.LinkClaim, Neighbor: session(s.by).Neighbor, Link: s.link}]; reported == passed {
					t.Fatalf("%v has passed: %v, and is reported: %v", s, passed, reported)
				} else if !passed {
					held++
				} else if s.by != provider && s.link.Provider != s.by {
					deep++
				}
			}
			for k, r := range w.records {
				if (k[0] == provider || inCone[k]) && r.Supersedes(b.records[k[1]]) {
					t.Fatalf("neighbor %d has a newer record of %d than is believed", k[0], k[1])
				}
			}
		}
		for s := range w.links {
			b.HearLink(session(s.by), s.link, hlp.LSA{})
		}
		for k := range w.records {
			b.HearRecord(session(k[0]), k[1], hlp.Record{})
		}
		b.Settle(start, b)
		if len(b.links)+len(b.findings) > 0 {
			t.Fatalf("with nothing said, there still are %v and %v", b.links, b.findings)
		}
	})
	if deep == 0 || held == 0 {
		t.Errorf("%d links have passed deep in a cone, and %d were held back", deep, held)
	}
}

func (b *bench) expect(t *testing.T, after time.Duration, origin hlp.ASN, want hlp.Record, reasons ...screen.Reason) {
	t.Helper()
	b.Settle(start.Add(after), b)
	got, wanted := map[screen.Reason]bool{}, map[screen.Reason]bool{}
	for _, f := range b.findings {
		got[f.Reason] = true
	}
	for _, reason := range reasons {
		wanted[reason] = true
	}
	if b.records[origin] != want || !maps.Equal(got, wanted) {
		t.Fatalf("the record of %v has number %d, want %d; the findings are %v, want %q", origin, b.records[origin].Sequence, want.Sequence, b.findings, reasons)
	}
}

func TestACustomerSpeaksOfAnASOutsideItsConeOnlyWhileNobodyKnowsBetter(t *testing.T) {
	b := newBench()
	b.meet(1, hlp.Customer)
	b.meet(provider, hlp.Provider)
	b.HearRecord(session(provider), 7, recordOf(1))
	b.HearRecord(session(1), 7, recordOf(2))
	b.expect(t, 0, 7, recordOf(1), screen.OutsideCone)
	b.HearRecord(session(provider), 7, hlp.Record{})
	b.expect(t, 0, 7, recordOf(2))
}

func TestNeitherAReplayNorANumberFromTheFuturePinsARecord(t *testing.T) {
	b := newBench()
	b.meet(1, hlp.Peer)
	b.meet(provider, hlp.Provider)
	now := hlp.Sequence(0).Next(start)
	b.HearRecord(session(1), 7, recordOf(1<<64-1))
	b.HearRecord(session(provider), 7, recordOf(now))
	b.expect(t, 0, 7, recordOf(now), screen.FromFuture)
	b.HearRecord(session(1), 7, recordOf(now-1))
	b.expect(t, 0, 7, recordOf(now))

	early := recordOf(now.Next(start.Add(2 * time.Hour))) // from a clock that is only fast
	b.HearRecord(session(1), 7, early)
	b.expect(t, time.Hour-time.Second, 7, recordOf(now), screen.FromFuture)
	b.expect(t, time.Hour, 7, early)
}

func TestARecordOutlastsItsSessionByAWeek(t *testing.T) {
	b := newBench()
	b.meet(provider, hlp.Provider)
	b.HearRecord(session(provider), 7, recordOf(1))
	b.expect(t, 0, 7, recordOf(1))
	b.HearRecord(session(provider), 7, hlp.Record{})
	b.expect(t, 0, 7, recordOf(1))
	b.expect(t, 6*24*time.Hour, 7, recordOf(1))
	b.expect(t, 7*24*time.Hour, 7, hlp.Record{})
}

func TestLinksAboveOneASAreLimitedAndThoseThatAreDownCrowdOutNoOthers(t *testing.T) {
	const customer, room = 7, 2 * hlp.MaxProviders
	b, down := newBench(), hlp.LSA{Sequence: 1, Cost: hlp.Infinite}
	b.meet(provider, hlp.Provider)
	link := func(i int) hlp.Link { return hlp.Link{Provider: hlp.ASN(1000 + i), Customer: customer} }
	for i := range room + 1 {
		b.HearLink(session(provider), link(i), down)
	}
	b.HearRecord(session(provider), customer, recordOf(1, provider))
	b.HearLink(session(provider), hlp.Link{Provider: provider, Customer: customer}, hlp.LSA{Sequence: 1, Cost: 1})
	b.Settle(start, b)
	excess := hlp.Claim{Kind: hlp.LinkClaim, Neighbor: session(provider).Neighbor, Link: link(room)}
	if len(b.links) != room+1 || !maps.Equal(b.findings, map[hlp.Claim]screen.Finding{excess: {Reason: screen.Crowded}}) {
		t.Fatalf("%d links pass, with the findings %v", len(b.links), b.findings)
	}

	b.HearLink(session(provider), link(0), hlp.LSA{})
	b.HearLink(session(provider), link(room), down)
	b.Settle(start, b)
	if b.links[said{provider, link(room)}] != down || len(b.findings) != 0 {
		t.Errorf("with room again, the findings are %v", b.findings)
	}
}

func TestHearsayYieldsToAnOlderRecordFromABetterSourceAndGoesWithItsSession(t *testing.T) {
	b := newBench()
	b.meet(1, hlp.Customer)
	b.meet(provider, hlp.Provider)
	b.HearRecord(session(1), 7, recordOf(9))
	b.expect(t, 0, 7, recordOf(9))
	b.HearRecord(session(1), 7, hlp.Record{})
	b.expect(t, 0, 7, hlp.Record{})
	b.HearRecord(session(1), 7, recordOf(9))
	b.expect(t, 0, 7, recordOf(9))
	b.HearRecord(session(provider), 7, recordOf(1))
	b.expect(t, 0, 7, recordOf(1), screen.OutsideCone)
}

func TestARecordIsTakenBackOnlyByAllWhoHaveIt(t *testing.T) {
	b := newBench()
	for _, neighbor := range []hlp.ASN{4, 5} {
		b.meet(neighbor, hlp.Provider)
		b.HearRecord(session(neighbor), 7, recordOf(9))
	}
	b.expect(t, 0, 7, recordOf(9))
	b.HearRecord(session(4), 7, recordOf(1))
	b.expect(t, 0, 7, recordOf(9))
	b.HearRecord(session(5), 7, recordOf(1))
	b.expect(t, 0, 7, recordOf(1))
}
