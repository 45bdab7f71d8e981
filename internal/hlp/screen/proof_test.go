package screen_test

import (
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/hlp/pki"
	"hlpr/internal/hlp/screen"
	"hlpr/internal/testenv"
)

const day = 24 * time.Hour

// certified returns an AS with a new key. Without an issuer it is a trust anchor.
func certified(t *testing.T, issuer *pki.Identity, as hlp.ASN, valid time.Duration) (id *pki.Identity, chain []byte) {
	key, err := pki.NewKey()
	testenv.Check(t, err)
	return certifiedWith(t, key, issuer, as, valid)
}

func certifiedWith(t *testing.T, key []byte, issuer *pki.Identity, as hlp.ASN, valid time.Duration) (id *pki.Identity, chain []byte) {
	request, err := pki.Request(key, as)
	testenv.Check(t, err)
	if issuer == nil {
		chain, err = pki.Anchor(key, as, start, valid)
	} else {
		chain, err = issuer.Certify(request, as, false, start, valid)
	}
	testenv.Check(t, err)
	id, err = pki.ParseIdentity(key, chain)
	testenv.Check(t, err)
	return id, chain
}

func signedRecord(by *pki.Identity, origin hlp.ASN, sequence hlp.Sequence, providers ...hlp.ASN) hlp.Record {
	r := recordOf(sequence, providers...)
	r.Keys, r.Chain = hlp.ListOf(by.Key()), by.Chain()
	r.Signature = by.Sign(wire.SignedRecord(origin, r))
	return r
}

// A hierarchy has the anchor AS10 above AS11 and AS12, and AS11 above AS7. Neighbors 4 and 5 tell of it.
type hierarchy struct {
	*bench
	anchors                 *pki.Anchors
	top, honest, liar, leaf *pki.Identity
	genuine                 hlp.Record                // of AS7
	shortChain              hlp.List[hlp.Certificate] // for its key, from AS12
}

func newHierarchy(t *testing.T, enforce bool) (h hierarchy) {
	var chain []byte
	var err error
	h.top, chain = certified(t, nil, 10, 9*day)
	h.anchors, err = pki.ParseAnchors(chain)
	testenv.Check(t, err)
	h.honest, _ = certified(t, h.top, 11, 9*day)
	h.liar, _ = certified(t, h.top, 12, 9*day)
	key, err := pki.NewKey()
	testenv.Check(t, err)
	h.leaf, _ = certifiedWith(t, key, h.honest, 7, day)
	short, _ := certifiedWith(t, key, h.liar, 7, time.Hour)
	h.shortChain = short.Chain()
	h.bench, h.genuine = newBench(), signedRecord(h.leaf, 7, 5, 11)
	h.Configure(screen.Settings{Anchors: h.anchors, Enforce: enforce, Alone: true})
	h.meet(4, hlp.Provider)
	h.meet(5, hlp.Provider)
	h.HearRecord(session(4), 7, h.genuine)
	h.HearRecord(session(4), 11, signedRecord(h.honest, 11, 5, 10))
	h.expect(t, 0, 7, h.genuine)
	return h
}

func TestAForgedRecordIsHeldBackOrOnlyReported(t *testing.T) {
	for _, enforce := range []bool{true, false} {
		for name, forge := range map[string]func(hierarchy) (hlp.Record, screen.Reason){
			"unsigned": func(hierarchy) (hlp.Record, screen.Reason) { return recordOf(6, 12), screen.Unsigned },
			"altered": func(h hierarchy) (hlp.Record, screen.Reason) {
				h.genuine.Providers = hlp.PathOf(12)
				return h.genuine, screen.BadSignature
			},
			"renumbered": func(h hierarchy) (hlp.Record, screen.Reason) {
				h.genuine.Sequence++
				return h.genuine, screen.BadSignature
			},
			"with another chain": func(h hierarchy) (hlp.Record, screen.Reason) {
				newer := signedRecord(h.leaf, 7, 6, 11)
				newer.Chain = h.shortChain
				return newer, screen.BadSignature
			},
			"by another AS": func(h hierarchy) (hlp.Record, screen.Reason) { return signedRecord(h.liar, 7, 6, 12), screen.BadChain },
			"by another anchor": func(hierarchy) (hlp.Record, screen.Reason) {
				own, _ := certified(t, nil, 7, day)
				return signedRecord(own, 7, 6, 12), screen.BadChain
			},
			"certified by a stranger": func(h hierarchy) (hlp.Record, screen.Reason) {
				impostor, _ := certified(t, h.liar, 7, day)
				return signedRecord(impostor, 7, 6, 12), screen.Usurped
			},
			"certified by an impostor of the provider": func(h hierarchy) (hlp.Record, screen.Reason) {
				provider, _ := certified(t, h.liar, 11, day)
				impostor, _ := certified(t, provider, 7, day)
				return signedRecord(impostor, 7, 6, 12), screen.Usurped
			},
		} {
			t.Run(name, func(t *testing.T) {
				h := newHierarchy(t, enforce)
				forged, reason := forge(h)
				h.HearRecord(session(5), 7, forged)
				if enforce {
					h.expect(t, 0, 7, h.genuine, reason)
				} else {
					h.expect(t, 0, 7, forged, reason)
				}
			})
		}
	}
}

func TestARecordGoesWithItsCertificateAndComesBackWithANewKey(t *testing.T) {
	h := newHierarchy(t, true)
	h.expect(t, day-time.Minute, 7, h.genuine)
	h.expect(t, day+time.Minute, 7, hlp.Record{}, screen.Expired)
	next, _ := certified(t, h.honest, 7, 2*day)
	renewed := signedRecord(next, 7, 6, 11)
	h.HearRecord(session(4), 7, renewed)
	h.expect(t, day+time.Hour, 7, renewed)
}

func TestEnforcingDropsAForgeryThatWasBelieved(t *testing.T) {
	h := newHierarchy(t, false)
	h.HearRecord(session(5), 7, recordOf(6))
	h.expect(t, 0, 7, recordOf(6), screen.Unsigned)
	h.Configure(screen.Settings{Anchors: h.anchors, Enforce: true})
	h.expect(t, 0, 7, h.genuine, screen.Unsigned)
}

func TestOnlyALinksProviderCanSignItsLSAAndEachIsCheckedOnce(t *testing.T) {
	h, link := newHierarchy(t, true), hlp.Link{Provider: 11, Customer: 7}
	signed := func(by *pki.Identity, lsa hlp.LSA) hlp.LSA {
		lsa.Signature = by.Sign(wire.SignedLSA(link, lsa))
		return lsa
	}
	up := signed(h.honest, hlp.LSA{Sequence: 1, Cost: 1})
	h.checks = 0
	h.HearLink(session(4), link, up)
	h.HearLink(session(5), link, up)
	h.expect(t, 0, 7, h.genuine)
	if len(h.links) != 2 || h.checks != 1 {
		t.Fatalf("after %d checks the links are %v", h.checks, h.links)
	}
	down := hlp.LSA{Sequence: 2, Cost: hlp.Infinite}
	for lsa, reason := range map[hlp.LSA]screen.Reason{
		down: screen.Unsigned, signed(h.liar, down): screen.BadSignature, {Sequence: 2, Cost: 1, Signature: up.Signature}: screen.BadSignature,
	} {
		h.HearLink(session(5), link, lsa)
		h.expect(t, 0, 7, h.genuine, reason)
		if len(h.links) != 1 || h.links[said{4, link}] != up {
			t.Fatalf("the links are %v", h.links)
		}
	}
}

func TestOfAForgeryOfOurOwnRecordOnlyTheNumberPasses(t *testing.T) {
	h := newHierarchy(t, true)
	us, _ := certified(t, h.top, self, day)
	ours := signedRecord(us, self, 5, 10)
	h.Adopt(self, ours)
	h.HearRecord(session(4), self, recordOf(9, 12))
	h.expect(t, 0, self, hlp.Record{Sequence: 9, Statement: ours.Statement}, screen.NotOurs)
}

func TestACertifierThatIsNotNamedAsAProviderCanCertifyTheNextKey(t *testing.T) {
	h := newHierarchy(t, true)
	next, _ := certified(t, h.honest, 7, day)
	for _, r := range []hlp.Record{signedRecord(h.leaf, 7, 6), signedRecord(next, 7, 7)} {
		h.HearRecord(session(4), 7, r)
		h.expect(t, 0, 7, r)
	}
}
