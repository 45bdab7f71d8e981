package screen

import (
	"hlpr/hlp"
)

// A Reason says what is wrong with a link or a record.
type Reason string

// The reasons.
const (
	OutsideCone Reason = "a customer speaks only for its own cone"
	FromStub    Reason = "the neighbor is a stub, and speaks only for itself"
	Unconfirmed Reason = "the link's customer does not name this provider in its record"
	NotInASPA   Reason = "the ASPA record of the link's customer does not authorize this provider"
	Crowded     Reason = "the neighbor lists more than 2,048 links above this customer"
	FromFuture  Reason = "its sequence number lies more than an hour ahead of our clock"
	NotOurs     Reason = "it is not what we have said of ourselves, so we outbid it"

	Unsigned     Reason = "it is not signed"
	BadSignature Reason = "its signature does not verify"
	BadChain     Reason = "its certificate does not lead to a trust anchor"
	Expired      Reason = "its certificate has expired"
	Usurped      Reason = "a new key is certified by an AS that was not named as a provider"
	NoKey        Reason = "the link's provider has no authentic record"
)

// A Finding is the judgement on a claim. The zero Finding has nothing against it.
type Finding struct {
	Reason    Reason
	Detail    string
	Tolerated bool // the claim passes all the same
}

// Provisional reports whether an honest neighbor's claim can meet the finding, while other messages are on their way.
func (f Finding) Provisional() bool {
	return f.Reason == OutsideCone || f.Reason == Unconfirmed || f.Reason == NoKey || f.Reason == BadSignature
}

func (f Finding) blocks() bool { return f.Reason != "" && !f.Tolerated }

// findingOn tolerates what only the check of signatures has found, unless that is enforced.
func (s *Screen) findingOn(reason Reason) Finding {
	switch reason {
	case Unsigned, BadSignature, BadChain, Expired, Usurped, NoKey:
		return Finding{Reason: reason, Tolerated: !s.Enforce}
	}
	return Finding{Reason: reason}
}

// premature has the AS looked at again when a number that is too high stops being so.
func (s *Screen) premature(a *as, sequence hlp.Sequence) bool {
	if !sequence.Premature(s.now) {
		return false
	}
	s.revisit(a, sequence.Time().Add(-hlp.ClockSkew))
	return true
}

// judge reports a change of finding. The router that has the session does so, and not its mates.
func (s *Screen) judge(from *source, claim hlp.Claim, reported *Finding, finding Finding) {
	claim.Neighbor = from.Neighbor
	if finding != *reported && !from.Remote() {
		s.out.Judge(claim, finding)
	}
	*reported = finding
}
