package screen

import (
	"errors"
	"fmt"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/hlp/pki"
)

// retryChain is how often a chain that does not verify is tried again: it may not be valid yet.
const retryChain = 10 * time.Minute

// A proof is the outcome of checking a record's chain and signature.
type proof struct {
	under  *pki.Anchors
	until  time.Time
	flaw   Reason
	detail string
	grants []pki.Grant
}

// authenticate finds what is wrong with the signature of an AS's record, if signatures are checked.
func (s *Screen) authenticate(a *as, r *record) Finding {
	switch {
	case s.Anchors == nil:
		return Finding{}
	case r.Signature == hlp.Signature{}:
		return s.findingOn(Unsigned)
	case r.under != s.Anchors || !s.now.Before(r.until):
		s.out.Progress()
		r.proof = s.prove(a.asn, r.Record)
	}
	s.revisit(a, r.until)
	finding := s.findingOn(r.flaw)
	finding.Detail = r.detail
	if r.flaw == "" && r.usurpation != "" {
		finding = s.findingOn(Usurped)
		finding.Detail = r.usurpation
	}
	return finding
}

func (s *Screen) prove(origin hlp.ASN, r hlp.Record) proof {
	failed := proof{under: s.Anchors, until: s.now.Add(retryChain)}
	switch grants, expires, err := s.Anchors.Verify(r.Chain, s.now); {
	case errors.Is(err, pki.ErrExpired):
		failed.flaw, failed.detail = Expired, err.Error()
	case err != nil:
		failed.flaw, failed.detail = BadChain, fmt.Sprintf("%.200s", err)
	case grants[0].Subject != origin:
		failed.flaw, failed.detail = BadChain, fmt.Sprint("it is that of ", grants[0].Subject)
	case !pki.Check(grants[0].Key, wire.SignedRecord(origin, r), r.Signature):
		failed.flaw = BadSignature
	default:
		return proof{under: s.Anchors, until: expires, grants: grants}
	}
	return failed
}

// checkSuccession keeps a certified AS from taking over another by certifying a key for it. Once we believe an
// authentic record of an AS, only its certifier and the providers that it names can vouch for a key that it does not.
func (s *Screen) checkSuccession(r *record) Finding {
	if s.Anchors == nil {
		return Finding{}
	}
	for _, g := range r.grants {
		subject := s.ases[g.Subject]
		if subject == nil || subject.kept == nil || g.Issuer == g.Subject || s.authenticate(subject, subject.kept).Reason != "" {
			continue
		}
		known := subject.kept
		sameKey := known.grants[0].Key == g.Key || known.Keys.Contains(g.Key)
		if !sameKey && known.grants[0].Issuer != g.Issuer && !known.Providers.Contains(g.Issuer) {
			finding := s.findingOn(Usurped)
			finding.Detail = fmt.Sprintf("%v has certified %v", g.Issuer, g.Subject)
			return finding
		}
	}
	return Finding{}
}
