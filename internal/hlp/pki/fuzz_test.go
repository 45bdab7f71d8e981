package pki

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"testing"

	"hlpr/hlp"
)

// fixedHierarchy has the same keys in every process, so that what one fuzzing worker finds means the same to another.
func fixedHierarchy() (a, b, c holder) {
	key := func(n byte) []byte {
		return encode(keyBlock, must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(slices.Repeat([]byte{n}, ed25519.SeedSize)))))
	}
	a = hold(key(1), must(Anchor(key(1), 1, start, day)))
	b = hold(key(2), must(a.Certify(must(Request(key(2), 2)), 2, false, start, day)))
	return a, b, hold(key(3), must(b.Certify(must(Request(key(3), 3)), 3, true, start, day)))
}

func FuzzVerify(f *testing.F) {
	a, b, c := fixedHierarchy()
	f.Add(a.own.x509.Raw, []byte{})
	f.Add(b.own.x509.Raw, []byte{})
	f.Add(c.own.x509.Raw, b.own.x509.Raw)
	anchors, issued := trusting(a.chainPEM), []Grant{a.own.Grant, b.own.Grant, c.own.Grant}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		chain := []hlp.Certificate{hlp.Certificate(first)}
		if len(second) > 0 {
			chain = append(chain, hlp.Certificate(second))
		}
		grants, expires, err := anchors.Verify(hlp.ListOf(chain...), start)
		forged := slices.ContainsFunc(grants, func(g Grant) bool { return !slices.Contains(issued, g) })
		if err == nil && (forged || len(grants) != len(chain) || !expires.Equal(start.Add(day))) {
			t.Errorf("accepted %v until %v", grants, expires)
		}
	})
}

func FuzzPEM(f *testing.F) {
	a, b, c := fixedHierarchy()
	for _, text := range [][]byte{a.chainPEM, c.chainPEM, c.keyPEM, must(Request(c.keyPEM, 3))} {
		block, _ := pem.Decode(text)
		f.Add(block.Bytes)
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		readers := func(text []byte) {
			_, undescribed := Describe(text)
			_, notAnchors := ParseAnchors(text)
			_, notChain := ParseIdentity(c.keyPEM, text)
			_, notKey := ParseIdentity(text, c.chainPEM)
			_, notRequest := b.Certify(text, 3, true, start, day)
			if undescribed != nil && slices.Contains([]error{notAnchors, notChain, notKey, notRequest}, nil) {
				t.Errorf("a reader accepts what Describe refuses: %v", undescribed)
			}
		}
		readers(text)
		for _, kind := range []string{keyBlock, requestBlock, certificateBlock} {
			readers(encode(kind, text))
		}
	})
}
