package pki

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/testenv"
)

const day = 24 * time.Hour

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type holder struct {
	*Identity
	keyPEM, chainPEM []byte
}

func hold(key, chain []byte) holder { return holder{must(ParseIdentity(key, chain)), key, chain} }

func tier1(as hlp.ASN, valid time.Duration) holder {
	key := must(NewKey())
	return hold(key, must(Anchor(key, as, start, valid)))
}

func (h holder) customer(as hlp.ASN, stub bool, valid time.Duration) holder {
	key := must(NewKey())
	return hold(key, must(h.Certify(must(Request(key, as)), as, stub, start, valid)))
}

// forge signs what Certify would refuse to.
func (h holder) forge(as hlp.ASN, public any, change func(*x509.Certificate)) hlp.List[hlp.Certificate] {
	t := must(template(as, hlp.Key{}, false, start, day))
	change(t)
	chain := []hlp.Certificate{hlp.Certificate(must(x509.CreateCertificate(rand.Reader, t, h.own.x509, public, h.key())))}
	if !h.own.selfIssued() {
		chain = slices.AppendSeq(chain, h.Chain().All())
	}
	return hlp.ListOf(chain...)
}

func trusting(files ...[]byte) *Anchors { return must(ParseAnchors(slices.Concat(files...))) }

func refuses(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got the error %v, want one with %q", err, cause)
	}
}

func TestAChainGrantsKeysUntilItsEarliestExpiry(t *testing.T) {
	a := tier1(1, 100*day)
	b := a.customer(2, false, 10*day)
	c := b.customer(3, true, 50*day)
	anchors := trusting(a.chainPEM)
	for h, want := range map[*Identity][]Grant{
		a.Identity: {{1, 1, a.Key()}},
		b.Identity: {{2, 1, b.Key()}},
		c.Identity: {{3, 2, c.Key()}, {2, 1, b.Key()}},
	} {
		for range 2 { // the second time from the cache, which the caller cannot spoil
			grants, expires, err := anchors.Verify(h.Chain(), start.Add(-time.Hour))
			if err != nil || !slices.Equal(grants, want) || !expires.Equal(h.Expires()) {
				t.Errorf("%v: got %v until %v, %v", h.ASN(), grants, expires, err)
			}
			clear(grants)
		}
		if _, _, err := anchors.Verify(h.Chain(), h.Expires()); !errors.Is(err, ErrExpired) {
			t.Errorf("%v at its expiry: %v", h.ASN(), err)
		}
		_, _, err := anchors.Verify(h.Chain(), start.Add(-time.Hour-time.Second))
		refuses(t, err, "not valid before")
	}
	if !c.own.x509.NotAfter.Equal(start.Add(10 * day)) {
		t.Errorf("a certificate outlasts its issuer's, until %v", c.own.x509.NotAfter)
	}
	if transit, stub := len(b.own.x509.Raw), len(c.own.x509.Raw); transit > 300 || stub > 250 {
		t.Errorf("certificates take %d and %d bytes", transit, stub)
	}
}

func TestAnchorsRollOver(t *testing.T) {
	old, next := tier1(1, 10*day), tier1(1, 100*day)
	ofOld, ofNext := old.customer(2, false, 10*day), next.customer(2, false, 100*day)
	renewed, shortened := must(Anchor(old.keyPEM, 1, start, 200*day)), must(Anchor(old.keyPEM, 1, start, day))
	future := must(Anchor(old.keyPEM, 1, start.Add(5*day), 200*day))
	for i, c := range []struct {
		anchors *Anchors
		h       holder
		lasts   time.Duration
	}{
		{trusting(old.chainPEM, next.chainPEM), ofOld, 10 * day},
		{trusting(old.chainPEM, next.chainPEM), ofNext, 100 * day},
		{trusting(renewed), ofOld, 10 * day},
		{trusting(renewed), old, 10 * day},
		{trusting(shortened, next.chainPEM), ofOld, day},
		{trusting(shortened), hold(old.keyPEM, renewed), day},
		{trusting(shortened, renewed), ofOld, 10 * day},
		{trusting(renewed, shortened), ofOld, 10 * day},
		{trusting(future, shortened, future), ofOld, day},
	} {
		if _, expires, err := c.anchors.Verify(c.h.Chain(), start); err != nil || expires.Sub(start) != c.lasts {
			t.Errorf("case %d: valid until %v, %v", i, expires, err)
		}
	}
}

func TestFalseChainsAreRefused(t *testing.T) {
	a, other := tier1(1, day), tier1(9, day)
	b := a.customer(2, false, day)
	stub := b.customer(3, true, day)
	key, as := stub.key().Public(), func(*x509.Certificate) {}
	der := func(h holder) hlp.Certificate { return hlp.Certificate(h.own.x509.Raw) }
	altered := func(h holder) hlp.Certificate {
		raw := bytes.Clone(h.own.x509.Raw)
		raw[len(raw)-40] ^= 1
		return hlp.Certificate(raw)
	}
	limited := slices.Collect(a.forge(4, key, func(c *x509.Certificate) { c.MaxPathLenZero = true }).All())
	below := hold(stub.keyPEM, encode(certificateBlock, []byte(limited[0]))).customer(5, false, day)
	foreign := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).Public()
	anchors := trusting(a.chainPEM, other.chainPEM)
	for cause, chain := range map[string]hlp.List[hlp.Certificate]{
		"not 0":                             {},
		"not 17":                            hlp.ListOf(slices.Repeat([]hlp.Certificate{der(b)}, 17)...),
		"malformed":                         hlp.ListOf[hlp.Certificate]("x"),
		"AS7, which is not a trust anchor":  tier1(7, day).Chain(),
		"AS2, which is not a trust anchor":  hlp.ListOf(der(stub)),
		"AS1 is a trust anchor, with":       tier1(1, day).Chain(),
		"AS9 is a trust anchor, with":       b.customer(9, false, day).customer(4, true, day).Chain(),
		"AS4 is not signed by the key":      tier1(1, day).customer(4, true, day).Chain(),
		"AS3 is not signed by the key":      hlp.ListOf(altered(stub), der(b)),
		"AS2 is not signed by the key":      hlp.ListOf(der(stub), altered(b)),
		"not signed by its own key":         hlp.ListOf(altered(a)),
		"but that of AS5 follows":           hlp.ListOf(der(stub), der(a.customer(5, false, day))),
		"leave out":                         hlp.ListOf(der(b), der(a)),
		"AS3 may not certify":               stub.forge(4, key, as),
		"AS5 may not certify":               below.forge(6, key, as),
		"AS2 would be in the chain twice":   b.customer(4, false, day).forge(2, key, as),
		"AS1 would be in the chain twice":   b.forge(1, a.key().Public(), as),
		"must both be Ed25519":              b.forge(4, foreign, as),
		`the common name "as4" is not an A`: b.forge(4, key, func(c *x509.Certificate) { c.Subject.CommonName = "as4" }),
		"the limit is 1024":                 b.forge(4, key, func(c *x509.Certificate) { c.DNSNames = []string{strings.Repeat("a", 1000)} }),
		"critical extension": b.forge(4, key, func(c *x509.Certificate) {
			c.ExtraExtensions = []pkix.Extension{{Id: []int{1, 2, 3}, Critical: true}}
		}),
	} {
		for _, now := range []time.Time{start, start.Add(2 * day)} { // a forgery never passes for merely old
			_, _, err := anchors.Verify(chain, now)
			refuses(t, err, cause)
		}
	}
}

func TestCertifyRefusesWhatWouldNotVerify(t *testing.T) {
	a := tier1(1, day)
	b := a.customer(2, false, day)
	deepest := b
	for as := range hlp.ASN(hlp.MaxChain - 1) {
		deepest = deepest.customer(100+as, false, day)
	}
	_, _, err := trusting(a.chainPEM).Verify(deepest.Chain(), start)
	testenv.Check(t, err)
	try := func(h holder, asked, as hlp.ASN, now time.Time, valid time.Duration) error {
		_, err := h.Certify(must(Request(b.keyPEM, asked)), as, false, now, valid)
		return err
	}
	refuses(t, try(b, 4, 5, start, day), "is for AS4, not AS5")
	refuses(t, try(b, 1, 1, start, day), "twice")
	refuses(t, try(b, 4, 4, start.Add(day), day), "expired")
	refuses(t, try(b, 4, 4, start, 0), "cannot be valid")
	refuses(t, try(b.customer(3, true, day), 4, 4, start, day), "stub")
	refuses(t, try(deepest, 4, 4, start, day), "the limit")
	stolen := bytes.Replace(must(readBlock(must(Request(b.keyPEM, 4)), requestBlock)), []byte("AS4"), []byte("AS5"), 1)
	_, err = b.Certify(encode(requestBlock, stolen), 5, false, start, day)
	refuses(t, err, "not signed")
}

func TestASignatureFitsOneKeyAndMessage(t *testing.T) {
	a, b := tier1(1, day), tier1(2, day)
	message := []byte("message")
	s := a.Sign(message)
	if !Check(a.Key(), message, s) || Check(b.Key(), message, s) || Check(a.Key(), message[1:], s) || Check(a.Key(), message, hlp.Signature{}) {
		t.Error("Check is wrong")
	}
	if printed := fmt.Sprint(*a.Identity); strings.Contains(printed, strings.Trim(fmt.Sprintf("%d", a.key().Seed()), "[]")) {
		t.Error("an identity prints its key")
	}
}

func TestWrongFilesAreRefused(t *testing.T) {
	a := tier1(1, day)
	b := a.customer(2, false, day)
	c := b.customer(3, true, day)
	for cause, files := range map[string][2][]byte{
		"for another key":     {a.keyPEM, b.chainPEM},
		`found "PRIVATE KEY"`: {b.keyPEM, b.keyPEM},
		`found "CERTIFICATE"`: {b.chainPEM, b.chainPEM},
		"found none":          {nil, b.chainPEM},
		"found 2":             {slices.Concat(b.keyPEM, a.keyPEM), b.chainPEM},
		"cut short":           {c.keyPEM, c.chainPEM[:len(c.chainPEM)-40]},
		"not an Ed25519 key":  {encode(keyBlock, b.key()), b.chainPEM},
		"follows it":          {c.keyPEM, slices.Concat(c.chainPEM, b.chainPEM)},
	} {
		_, err := ParseIdentity(files[0], files[1])
		refuses(t, err, cause)
	}
	_, err := ParseAnchors(slices.Concat(a.chainPEM, b.chainPEM))
	refuses(t, err, "AS2 is not self-signed")
	if hold(c.keyPEM, slices.Concat(c.chainPEM, a.chainPEM)).Chain() != c.Chain() {
		t.Error("an anchor at the end of a file stays in the chain")
	}
}

func TestTheCacheOfIssuersIsBounded(t *testing.T) {
	a := tier1(1, day)
	b := a.customer(2, false, day)
	anchors := trusting(a.chainPEM)
	for i := range maxIssuers {
		anchors.issuers[hlp.ListOf(hlp.Certificate(fmt.Sprint(i)))] = anchored{}
	}
	_, _, err := anchors.Verify(b.customer(3, true, day).Chain(), start)
	testenv.Check(t, err)
	if _, kept := anchors.issuers[b.Chain()]; !kept || len(anchors.issuers) != maxIssuers {
		t.Errorf("the cache has %d issuers; the newest among them: %v", len(anchors.issuers), kept)
	}
}

func BenchmarkVerify(b *testing.B) {
	a := tier1(1, day)
	anchors, chain := trusting(a.chainPEM), a.customer(2, false, day).customer(3, false, day).customer(4, true, day).Chain()
	for b.Loop() {
		_, _, err := anchors.Verify(chain, start)
		testenv.Check(b, err)
	}
}
