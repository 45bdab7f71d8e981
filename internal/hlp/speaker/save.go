package speaker

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
)

// savedVersion is that of a Saved.
const savedVersion = 1

// Saved is what a successor needs, beside the tables, to go on with a session. It counts all that has been given to
// Send as sent, and all that has been given to Receive as heard.
type Saved struct {
	Version  int          `json:"version"`
	Peer     netip.Addr   `json:"peer"`
	ASN      hlp.ASN      `json:"asn"`
	Relation hlp.Relation `json:"relation"`
	Theirs   wire.Terms   `json:"their_terms"`
	Ours     wire.Terms   `json:"our_terms"`
	Synced   bool         `json:"synced"`
	OwesEnd  bool         `json:"owes_end"`

	LSAs    []SavedRow[hlp.Link, hlp.LSA] `json:"lsas"`
	FPVs    []SavedRow[hlp.ASN, hlp.FPV]  `json:"fpvs"`
	Records []SavedRecord                 `json:"records"`

	// An internal neighbor may have these. It is told again of each.
	RelayedExits   []netip.Addr           `json:"relayed_exits"`
	RelayedLSAs    []SessionLink          `json:"relayed_lsas"`
	RelayedFPVs    []RecipientDestination `json:"relayed_fpvs"`
	OurStatement   hlp.Statement          `json:"our_statement"`
	TheirStatement hlp.Statement          `json:"their_statement"`
}

// A SavedRow is one that the neighbor has, or if Unsure may have in any form.
type SavedRow[K, V comparable] struct {
	Key    K    `json:"key"`
	Value  V    `json:"value"`
	Unsure bool `json:"unsure,omitzero"`
}

// A SavedRecord is the newest of an origin that the neighbor has sent or been sent.
type SavedRecord struct {
	Origin hlp.ASN    `json:"origin"`
	Record hlp.Record `json:"record"`
	FromUs bool       `json:"from_us"`
}

// Save returns the state of a session. It fails in the middle of a record, and while rows of an earlier session remain.
func (s *Speaker) Save(addr netip.Addr) (Saved, error) {
	p := s.peers[addr]
	if p == nil || p.session == nil || p.session.isOver() || !p.IsClean() || p.session.decoder.Pending() {
		return Saved{}, fmt.Errorf("%v has no session, is in the middle of a record, or still has rows of an earlier session", addr)
	}
	x := p.session
	saved := Saved{
		Version: savedVersion, Peer: addr, ASN: p.ASN, Relation: p.Relation, Theirs: x.theirs, Ours: x.ours, Synced: x.synced, OwesEnd: x.owesEnd,
		OurStatement: x.ourStatement, TheirStatement: x.theirStatement,
	}
	x.saveBeliefs(&saved)
	for origin, known := range x.known {
		saved.Records = append(saved.Records, SavedRecord{origin, known.Record, known.fromUs})
	}
	if x.isInternal() {
		x.saveRelayed(&saved)
	}
	return saved, nil
}

func (x *session) saveBeliefs(saved *Saved) {
	s, due := x.speaker, &x.outbox
	if x.feed != nil {
		due = &x.feed.outbox
	}
	lsas, fpvs := map[hlp.Link]belief[hlp.LSA]{}, map[hlp.ASN]belief[hlp.FPV]{}
	for link, flooded := range s.sources.LSAs.All() {
		lsas[link] = lsaBelief(flooded.For(x.class))
	}
	for k := range s.fpvKeys(&x.to) {
		fpvs[k.Destination] = s.fpvFor(&x.to, k.Destination, nil)
	}
	maps.Insert(lsas, due.lsas.All())
	maps.Insert(fpvs, due.fpvs.All())
	saved.LSAs, saved.FPVs = savedRows(lsas), savedRows(fpvs)
}

func savedRows[K, V comparable](beliefs map[K]belief[V]) (rows []SavedRow[K, V]) {
	for k, b := range beliefs {
		if b.exists || b.unsure {
			rows = append(rows, SavedRow[K, V]{k, b.value, b.unsure})
		}
	}
	return rows
}

func (r SavedRow[K, V]) belief() belief[V] { return belief[V]{r.Value, !r.Unsure, r.Unsure} }

func (x *session) saveRelayed(saved *Saved) {
	s := x.speaker
	saved.RelayedExits = appendKeys(nil, x.relayExits.All())
	saved.RelayedLSAs = appendKeys(appendKeys(nil, x.relayLSAs.All()), s.in.lsas.All())
	saved.RelayedFPVs = appendKeys(appendKeys(nil, x.relayFPVs.All()), s.sources.FPVs.All())
	for session, adj := range s.adjacencies.All() {
		if !session.Remote() && adj.Relation != hlp.Internal {
			saved.RelayedExits = append(saved.RelayedExits, session.Neighbor)
		}
	}
}

func appendKeys[K, V any](keys []K, rows iter.Seq2[K, V]) []K {
	for k := range rows {
		keys = append(keys, k)
	}
	return keys
}

// Resume takes the place of Up for a session that an earlier speaker has saved. It follows Restore and SetLink.
// An external neighbor is sent only what has changed since. If Resume fails, close the connection.
func (s *Speaker) Resume(now time.Time, saved Saved) error {
	if saved.Version != savedVersion {
		return fmt.Errorf("the session was saved in version %d, and only version %d is known", saved.Version, savedVersion)
	}
	p := s.peers[saved.Peer]
	if p == nil || p.session != nil || p.ASN != saved.ASN || p.Relation != saved.Relation {
		return fmt.Errorf("%v is no longer the same neighbor, or has another session", saved.Peer)
	}
	if !p.Resume(now) {
		return errors.New("the session's rows have not been kept")
	}
	x := p.newSession(saved.Theirs)
	x.ours, x.synced, x.owesEnd, x.owesTerms = saved.Ours, saved.Synced, saved.OwesEnd, saved.Ours != p.handshake.ours.Terms
	x.ourStatement, x.theirStatement = saved.OurStatement, saved.TheirStatement
	for _, r := range saved.LSAs {
		x.lsas.Push(r.Key, r.belief())
	}
	for _, r := range saved.FPVs {
		x.fpvs.Push(r.Key, r.belief())
	}
	for _, r := range saved.Records {
		x.noteKnown(r.Origin, r.Record, r.FromUs)
	}
	for _, exit := range saved.RelayedExits {
		x.relayExit(exit)
	}
	for _, k := range saved.RelayedLSAs {
		x.relayLSA(k)
	}
	for _, k := range saved.RelayedFPVs {
		x.relayFPV(k)
	}
	x.start()
	return nil
}
