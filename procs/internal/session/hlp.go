package session

import (
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/ipc/schema"
)

// hlpSpeaker speaks HLP for a neighbor. Its methods run under that neighbor's lock.
type hlpSpeaker struct{ *neighbor }

func (n hlpSpeaker) open() wire.Open {
	router := n.process.router
	return wire.Open{
		ASN: router.ASN, ID: router.ID, HoldTime: n.HoldTime, Relation: n.Relation.Reverse(),
		Terms: wire.Terms{
			Cost: n.Cost, MinCost: n.MinCost, MaxCost: n.MaxCost, Backup: n.Backup, MED: n.MED,
			NextHop4: n.link.nextHop4, NextHop6: n.link.nextHop6, Captive: n.captive.Load(), RestartTime: n.restartTime,
		},
	}
}

// Open implements bgp.Protocol.
func (n hlpSpeaker) Open() []byte { return n.open().Body() }

// Accept implements bgp.Protocol.
func (n hlpSpeaker) Accept(body []byte) (bgp.Hello, *bgp.Notification) {
	theirs, refusal := wire.ParseOpen(body)
	if refusal == nil {
		refusal = n.open().Check(theirs, n.ASN)
	}
	return theirs.Hello(), refusal
}

func (n hlpSpeaker) converse(s *stream, open []byte) dialogue {
	theirs, _ := wire.ParseOpen(open) // Accept has passed it
	n.id = theirs.ID
	return &hlpStream{stream: s, theirs: theirs.Terms, decoder: wire.NewDecoder(n.ASN, n.Relation)}
}

// An hlpStream is the dialogue of an HLP session.
type hlpStream struct {
	*stream
	theirs, ours wire.Terms // ours as last sent
	decoder      *wire.Decoder
	inbox        []wire.Update
	adjOut
	relay
}

func (s *hlpStream) ourTerms() wire.Terms {
	s.neighbor.mu.Lock()
	defer s.neighbor.mu.Unlock()
	return hlpSpeaker{s.neighbor}.open().Terms
}

func (s *hlpStream) begin() {
	if s.hlpStreams = append(s.hlpStreams, s); s.neighbor.Relation == hlp.Internal {
		s.mateStreams = append(s.mateStreams, s)
	}
	s.noteCaptivity()
	s.queueEverything()
}

func (s *hlpStream) end() {
	isThis := func(other *hlpStream) bool { return other == s }
	s.hlpStreams, s.mateStreams = slices.DeleteFunc(s.hlpStreams, isThis), slices.DeleteFunc(s.mateStreams, isThis)
}

func (s *hlpStream) review() {
	s.owesTerms = s.owesTerms || s.ourTerms() != s.ours
	if to := s.neighbor.recipients(); to != s.to {
		s.changeRecipients(to)
	}
}

func (s *hlpStream) noteCaptivity() {
	if n := s.neighbor; n.saysCaptive != s.theirs.Captive {
		n.saysCaptive = s.theirs.Captive
		s.reviewCaptivity()
	}
}

func (s *hlpStream) describe(adj *hlp.Adjacency) {
	adj.Cost, adj.Backup, adj.MED = s.ourTerms().LinkCost(adj.Relation, s.theirs), adj.Backup || s.theirs.Backup, s.theirs.MED
	if adj.NextHop4, adj.NextHop6 = s.theirs.NextHop4, s.theirs.NextHop6; adj.Relation == hlp.Customer {
		adj.Except = s.withdrawn
	}
}

func (s *hlpStream) keep(why error) (_ time.Duration, held bool) {
	if restart := min(s.theirs.RestartTime, s.settings().RestartTime); restart > 0 && s.isRestart(why) {
		return restart, false
	} else if s.holdsOutage(why) {
		return s.config.HLP.OutageHold, true
	}
	return 0, false
}

func (s *hlpStream) read(m bgp.Message) *bgp.Notification {
	u, refusal := s.decoder.Decode(m)
	if refusal == nil {
		s.inbox = append(s.inbox, u)
	}
	return refusal
}

func (s *hlpStream) apply() {
	for i := 0; i < len(s.inbox) && !s.refused; i++ {
		s.receive(&s.inbox[i])
	}
	s.inbox = nil
}

func (s *hlpStream) receive(u *wire.Update) {
	from := hlp.Session{Neighbor: s.neighbor.Address, Exit: u.Subject.Exit}
	if tally(&s.neighbor.received, u); s.neighbor.Relation == hlp.Internal && s.receiveFromMate(u) {
		return
	}
	if u.Terms != nil && *u.Terms != s.theirs && s.spendHeavily() {
		s.theirs = *u.Terms
		s.publishAdjacency()
		s.noteCaptivity()
	}
	for _, l := range u.LSAs {
		admit(s.stream, s.heardLSAs, schema.SessionLink{Session: from, Link: l.Link}, l.LSA, l.LSA != hlp.LSA{})
	}
	for _, dest := range u.ASDown {
		admit(s.stream, s.heardFPVs, schema.SessionDestination{Session: from, Destination: dest}, hlp.FPV{}, false)
	}
	for _, f := range u.FPVs {
		admit(s.stream, s.heardFPVs, schema.SessionDestination{Session: from, Destination: f.Destination}, f.FPV, true)
	}
	for _, r := range u.Records {
		s.receiveRecord(r)
	}
	if u.End && !s.synced {
		s.synced = true
		s.sweepAdjIn(s.neighbor)
	}
}

// receiveRecord ignores the subject: records belong to no exit, and the ledger has one for each origin.
func (s *hlpStream) receiveRecord(r wire.OriginRecord) {
	if s.refused {
		return
	}
	n, w := s.neighbor, weighRecord(r.Record)
	if n.brought.enter(n.used, r.Origin, w); s.spend(workOf(int(w.size)) + int64(w.prefixes4+w.prefixes6)) {
		s.heardRecords.store(schema.SessionDestination{Session: hlp.Session{Neighbor: n.Address}, Destination: r.Origin}, r.Record, true)
		s.noteKnown(r.Origin, r.Record, false)
	}
}

func tally(c *schema.Counts, u *wire.Update) {
	c.LSAs += len(u.LSAs)
	c.FPVs += len(u.FPVs) + len(u.ASDown)
	c.Records += len(u.Records)
}
