package prefixmap_test

import (
	"net/netip"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/prefixmap"
	"hlpr/internal/testenv"
)

var start = time.Unix(1000, 0)

func prefixes(t *testing.T, text string) hlp.Prefixes {
	list, err := hlp.PrefixesOf(netip.MustParsePrefix(text))
	testenv.Check(t, err)
	return list
}

func settle(m *prefixmap.Map, after time.Duration) map[hlp.ASN]hlp.FloodedRecord {
	changed := map[hlp.ASN]hlp.FloodedRecord{}
	m.Settle(start.Add(after), func(origin hlp.ASN, r hlp.FloodedRecord) { changed[origin] = r })
	return changed
}

func TestOnlyANewerRecordIsFloodedAndOnlyOurConeGoesUp(t *testing.T) {
	m := prefixmap.New(1, hlp.Statement{})
	record := hlp.Record{Sequence: 5, Statement: hlp.Statement{Prefixes: prefixes(t, "198.18.2.0/24")}}
	m.Hear(2, record)
	if got := settle(m, 0)[2]; got.Record != record || got.To.Includes(hlp.Providers|hlp.Peers) || !got.To.Includes(hlp.Customers) {
		t.Errorf("a record from outside our cone is flooded as %+v", got)
	}
	m.Hear(2, record)
	m.Hear(2, hlp.Record{Sequence: 4})
	if got := settle(m, 0); len(got) != 0 {
		t.Errorf("old news is flooded: %+v", got)
	}
	m.SetInCone(2, true)
	if got := settle(m, 0)[2]; got.Record != record || !got.To.Includes(hlp.Providers) || !got.To.Includes(hlp.Peers) {
		t.Errorf("a record of our cone is flooded as %+v", got)
	}
}

func TestAnUntrueRecordOfOursIsOutbidAtABoundedRate(t *testing.T) {
	ours, untrue := prefixes(t, "198.18.1.0/24"), prefixes(t, "198.18.9.0/24")
	m := prefixmap.New(1, hlp.Statement{Prefixes: ours})
	const future = 1 << 60
	m.Hear(1, hlp.Record{Sequence: future, Statement: hlp.Statement{Prefixes: untrue}})
	if got := settle(m, 0)[1].Record; got != (hlp.Record{Sequence: future + 1, Statement: hlp.Statement{Prefixes: ours}}) {
		t.Errorf("our record is %+v", got)
	}
	m.Hear(1, hlp.Record{Sequence: future + 2, Statement: hlp.Statement{Prefixes: untrue}})
	if got := settle(m, time.Second); len(got) != 0 {
		t.Errorf("a second later we flood %+v", got)
	}
	if got := settle(m, time.Minute)[1].Record; got != (hlp.Record{Sequence: future + 3, Statement: hlp.Statement{Prefixes: ours}}) {
		t.Errorf("a minute later our record is %+v", got)
	}
}

// apart returns the group of a router that originates some prefixes, and misses the other router of its AS.
func apart(own hlp.Prefixes) hlp.Group {
	return hlp.Group{Routers: 2, Apart: true, Statement: hlp.Statement{Prefixes: own}}
}

func TestAPrefixThatHasMovedToAnotherRouterSurvivesAPartition(t *testing.T) {
	moved := prefixes(t, "198.18.1.0/24")
	m := prefixmap.New(1, hlp.Statement{Prefixes: moved})
	m.SetGroup(hlp.Group{Routers: 2, Statement: hlp.Statement{Prefixes: moved}})
	settle(m, 0)
	m.SetStatement(hlp.Statement{})
	settle(m, time.Minute)
	m.SetGroup(apart(hlp.Prefixes{}))
	if got := settle(m, time.Hour); len(got) != 0 {
		t.Errorf("the partition makes us flood %+v", got)
	}
}

func TestRoutersThatAreApartDoNotOutbidEachOtherForEver(t *testing.T) {
	shared := prefixes(t, "198.18.1.0/24")
	m := prefixmap.New(1, hlp.Statement{Prefixes: shared})
	m.SetGroup(apart(shared))
	settle(m, 0)
	m.SetStatement(hlp.Statement{})
	settle(m, time.Second) // the group hears of it later
	m.SetGroup(apart(hlp.Prefixes{}))
	without, flooded := settle(m, time.Minute)[1]
	if !flooded || without.Prefixes.Size() != 0 {
		t.Fatalf("having dropped our prefix, we flood %+v", without)
	}
	theirs := hlp.Record{Sequence: without.Sequence + 1, Statement: hlp.Statement{Prefixes: shared}}
	m.Hear(1, theirs)
	if got := settle(m, time.Hour)[1].Record; got != theirs {
		t.Errorf("the other router still has the prefix, and we flood %+v", got)
	}
}

func TestANumberFromAClockThatWasFastIsGivenUp(t *testing.T) {
	m, today := prefixmap.New(1, hlp.Statement{}), time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC).Sub(start)
	settle(m, today+8*time.Hour)
	if changed := settle(m, today+7*time.Hour); len(changed) != 0 {
		t.Errorf("an hour is within what others accept, but we send %v", changed)
	}
	if got := settle(m, today)[1].Sequence.Time(); !got.Equal(start.Add(today)) {
		t.Errorf("the record is numbered %v", got)
	}
}
