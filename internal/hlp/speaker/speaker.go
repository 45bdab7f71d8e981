// Package speaker is HLP between the socket and the tables. It publishes what the neighbors say, and tells them
// what lib and decision want them to know. With the other routers of our AS it speaks iHLP, and forms a group.
//
// A Speaker does no I/O, reads no clock and starts no goroutine. Its input methods take notes. Settle then does a
// bounded amount of what follows, and Tick runs the timers. The session process and the simulator both drive it.
//
// The package imports hlp, its wire format, bgp, group, neighbor and flat.
package speaker

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/hlp/group"
	"hlpr/internal/procs/session/neighbor"
)

// A call of Settle does about this much, in rows, of each kind of work.
const (
	drainRows = 8192
	sendRows  = 16384
)

// Config is what holds for all neighbors.
type Config struct {
	ASN hlp.ASN
	// Self is what we tell our internal neighbors of ourselves. Its ID is the router's.
	Self hlp.Member
	// Withdrawn has the destinations whose customer routes our exceptions withdraw.
	Withdrawn hlp.Path
	SpeaksBGP bool // with any neighbor

	RestartTime    time.Duration
	OutageHold     time.Duration
	UpdateInterval time.Duration // zero for triggered updates
}

// Tables are what a speaker publishes.
type Tables struct {
	// Adjacencies has our sessions, and those of the other routers in our group.
	Adjacencies neighbor.Table[hlp.Session, hlp.Adjacency]
	LSAs        neighbor.Table[SessionLink, hlp.LSA]
	FPVs        neighbor.Table[SessionDestination, hlp.FPV]
	Records     neighbor.Table[SessionDestination, hlp.Record]

	// These are what internal neighbors say of themselves, of their sessions, and to their own neighbors.
	Members      neighbor.Table[netip.Addr, hlp.Member]
	Exits        neighbor.Table[hlp.Session, hlp.Adjacency]
	InternalFPVs neighbor.Table[RecipientDestination, hlp.FPV]
}

// A Source is a table that a speaker reads. Its owner reports each change, just after making it.
type Source[K, V comparable] interface {
	Get(K) (V, bool)
	All() iter.Seq2[K, V]
	Len() int
	// Complete reports whether it has ever been whole.
	Complete() bool
}

// An FPVSource can also yield the rows of one recipient.
type FPVSource interface {
	Source[RecipientDestination, hlp.FPV]
	Part(RecipientDestination) iter.Seq2[RecipientDestination, hlp.FPV]
}

// Sources are what the neighbors are to be told.
type Sources struct {
	LSAs    Source[hlp.Link, hlp.FloodedLSA]
	Records Source[hlp.ASN, hlp.FloodedRecord]
	FPVs    FPVSource
}

// Output is how a speaker acts. Its methods must not call the speaker.
type Output interface {
	neighbor.Output
	// Offer gives the handshake for a neighbor's connections from now on.
	Offer(netip.Addr, Handshake)
	// Send has a batch for a neighbor, which others may share. Wrote is to follow.
	Send(netip.Addr, *Batch)
	// SetGroup gives the group of our AS's routers. It may be no change.
	SetGroup(hlp.Group)
}

// A Batch is updates that go out together.
type Batch struct {
	Updates []*wire.Update
	encoded []byte
}

// Bytes returns the messages. They are encoded once.
func (b *Batch) Bytes() []byte {
	if b.encoded == nil {
		for _, u := range b.Updates {
			b.encoded = u.Append(b.encoded)
		}
	}
	return b.encoded
}

// A Speaker speaks with all the HLP neighbors of one router.
type Speaker struct {
	config Config
	out    Output

	set         *neighbor.Set
	peers       map[netip.Addr]*peer
	adjacencies neighbor.Table[hlp.Session, hlp.Adjacency]
	in          adjRIBsIn
	captivity   captivity
	internal    internalPeers

	sources  Sources
	complete completeness
	sessions []*session
	feeds    []*feed
	apart    []*session // those that are members of no feed
	due      neighbor.Line[*session]
}

type completeness struct{ fpvs, all bool }

// New returns a speaker without neighbors.
func New(c Config, t Tables, sources Sources, out Output) *Speaker {
	s := &Speaker{
		out: out, set: neighbor.NewSet(out), peers: map[netip.Addr]*peer{}, adjacencies: t.Adjacencies, sources: sources,
		internal: internalPeers{former: group.New()},
	}
	s.keepRIBs(t)
	s.Configure(c)
	return s
}

// Configure applies a configuration.
func (s *Speaker) Configure(c Config) {
	if c == s.config {
		return
	}
	s.config = c
	s.internal.former.Configure(c.Self)
	s.internal.changed = true
	s.reviewCaptivity()
	for _, p := range s.peers {
		p.offer()
	}
	for _, x := range s.sessions {
		x.review()
	}
}

// Settle does some of the work that the input has left, and reports whether there is more to do at once.
func (s *Speaker) Settle(now time.Time) (more bool) {
	more = s.set.Drain(drainRows)
	s.formGroup(now)
	fpvs := s.sources.FPVs.Complete()
	if complete := (completeness{fpvs, fpvs && s.sources.LSAs.Complete() && s.sources.Records.Complete()}); complete != s.complete {
		s.complete = complete
		for _, x := range s.sessions {
			x.wake()
		}
	}
	for _, f := range s.feeds {
		s.flush(now, f)
	}
	s.due.Serve(sendRows, func(x *session) int { return x.serve(now) })
	return more || s.due.Len() > 0
}

// Tick runs the timers that are due.
func (s *Speaker) Tick(now time.Time) { s.set.Tick(now) }

// Deadline returns when Tick is next due; the zero time if never.
func (s *Speaker) Deadline() time.Time { return s.set.Deadline() }

func without[T comparable](list []T, t T) []T {
	if i := slices.Index(list, t); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
