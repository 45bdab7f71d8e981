package policyfile

import (
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/bgp/border"
)

// confining are the communities that keep a route within our AS.
var confining = []hlp.Community{hlp.NoExport, hlp.NoAdvertise}

// A fate is whether a target gets a route, and why.
type fate uint8

const (
	confined fate = iota // by no-export or no-advertise
	rejected             // by an export rule
	notForItsKind
	givenByRelation // this and all below are exported
	givenByPass
	givenByException
)

// An offer is what import and export make of one source's route. It follows the decision engines, for a
// route that nobody has passed on against the export rule.
type offer struct {
	from  *source
	route hlp.Route
	fate  fate
	cause int // the index of the export rule or exception that the fate names
}

func (o *offer) exported() bool { return o.fate >= givenByRelation }

var tags = [...]hlp.Tag{hlp.Customer: hlp.CustomerFPV, hlp.Peer: hlp.PeerFPV, hlp.Provider: hlp.ProviderFPV}

func (s *search) offer(c scenario, from *source, to *target) (o offer, accepted bool) {
	subject := c.route(from.Neighbor)
	in := s.run(from.imports, subject)
	if in.Action == policy.Reject {
		return o, false
	}
	o.from = from
	o.route = hlp.Route{Tag: tags[from.Relation], Preference: in.Preference, Standing: s.standing(c.destination, from)}
	for _, backup := range [...]bool{from.Backup, in.Backup} {
		if backup {
			o.route.BackupLevel++
		}
	}
	if from.BGP {
		border.RankAsBGP(&o.route, in.LocalPref, s.LocalPrefs)
	}
	subject.To, subject.Communities = to.Neighbor.Neighbor, in.Communities
	o.fate, o.cause = s.export(subject, from, to)
	return o, true
}

func (s *search) standing(destination hlp.ASN, from *source) hlp.Standing {
	switch {
	case from.Relation != hlp.Customer && s.preferring(destination, from) >= 0:
		return hlp.Preferred
	case from.Relation != hlp.Customer:
		return hlp.Ordinary
	case s.exception(destination, func(i int) bool { return s.Exceptions[i].Prefers() }) >= 0:
		return hlp.Withdrawn
	}
	return hlp.FromCustomer
}

func (s *search) export(subject policy.Route, from *source, to *target) (f fate, cause int) {
	if slices.ContainsFunc(confining, subject.Communities.Contains) {
		return confined, 0
	}
	out := s.run(to.exports, subject)
	switch {
	case out.Action == policy.Reject:
		return rejected, to.exports.indices[out.Rule-1]
	case to.getsAll() || from.Relation == hlp.Customer || from.isSibling() || from.Indirect && to.Indirect:
		return givenByRelation, 0
	case out.Action == policy.Pass:
		return givenByPass, to.exports.indices[out.Rule-1]
	}
	if at := s.exception(subject.Destination, func(i int) bool {
		x := &s.Exceptions[i]
		// HLP passes a route on whichever of the parallel links to its AS is in use.
		return x.To.Selects(subject.To) && (x.From.Selects(subject.From) || !to.BGP && s.fromAS[i] == from.ASN)
	}); at >= 0 {
		return givenByException, at
	}
	return notForItsKind, 0
}

// preferring returns the index of the exception that prefers a source's route, or -1.
func (s *search) preferring(destination hlp.ASN, from *source) int {
	return s.exception(destination, func(i int) bool {
		return s.Exceptions[i].Prefers() && s.Exceptions[i].From.Selects(from.Neighbor.Neighbor)
	})
}

// exception returns the index of the first exception for a destination that passes a test, or -1.
func (s *search) exception(destination hlp.ASN, test func(index int) bool) int {
	for _, i := range s.exceptions[destination] {
		s.work.spend(stepsPerRule)
		if test(i) {
			return i
		}
	}
	return -1
}

// mayShare reports whether multipath would use two equally ranked routes together.
func mayShare(a, b *offer) bool {
	return a.from.isSibling() == b.from.isSibling() && a.from.Indirect == b.from.Indirect && (a.fate == confined) == (b.fate == confined)
}
