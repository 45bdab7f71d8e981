package pki

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"hlpr/hlp"
)

// maxIssuers bounds the cache, at well above the number of ASes that have customers.
const maxIssuers = 1 << 15

// Anchors are the keys that we trust. They are safe for concurrent use.
type Anchors struct {
	pem  string
	byAS map[hlp.ASN][]path

	mu      sync.Mutex
	issuers map[hlp.List[hlp.Certificate]]anchored
}

// An anchored path has been verified up to an anchor. Its last grant stands for that anchor,
// whose validity is left out, because one key can have several certificates.
type anchored struct {
	path
	anchor Grant
}

// ParseAnchors reads one or more self-signed certificates. An AS may have several.
func ParseAnchors(pem []byte) (*Anchors, error) {
	certificates, err := readCertificates(pem)
	if err != nil {
		return nil, err
	}
	a := &Anchors{pem: string(pem), byAS: map[hlp.ASN][]path{}, issuers: map[hlp.List[hlp.Certificate]]anchored{}}
	for _, c := range certificates {
		if !c.selfIssued() || !c.signedBy(c.Key) {
			return nil, fmt.Errorf("the certificate of %v is not self-signed, so it is no anchor", c.Subject)
		}
		a.byAS[c.Subject] = append(a.byAS[c.Subject], pathOf(c))
	}
	return a, nil
}

// Equal reports whether both were read from the same text, or are nil.
func (a *Anchors) Equal(other *Anchors) bool {
	return a == other || a != nil && other != nil && a.pem == other.pem
}

// Verify checks a chain, which starts with the subject's certificate and leaves out the anchor's.
// A tier-1 AS's chain is just its anchor certificate. The grants are in the chain's order,
// and expires is the earliest expiry, the anchor's included.
func (a *Anchors) Verify(chain hlp.List[hlp.Certificate], now time.Time) (grants []Grant, expires time.Time, err error) {
	certificates := slices.Collect(chain.All())
	if n := len(certificates); n == 0 || n > hlp.MaxChain {
		return nil, expires, fmt.Errorf("a chain has 1 to %d certificates, not %d", hlp.MaxChain, n)
	}
	p, err := a.verify(certificates)
	if err != nil {
		return nil, expires, err
	}
	// Of the certificates for the anchor's key, the one counts that has begun and lasts longest.
	var best path
	for _, anchor := range a.byAS[p.anchor.Subject] {
		if anchor.grants[0] == p.anchor && (best.grants == nil || outlasts(anchor, best, now)) {
			best = anchor
		}
	}
	whole := p.within(best)
	if err := whole.validAt(now); err != nil {
		return nil, expires, err
	}
	return whole.grants[:len(certificates)], whole.until.time, nil
}

func outlasts(p, other path, now time.Time) bool {
	if begun := !now.Before(p.from.time); begun == now.Before(other.from.time) {
		return begun
	}
	return p.until.time.After(other.until.time)
}

func (a *Anchors) verify(chain []hlp.Certificate) (anchored, error) {
	c, err := parseCertificate([]byte(chain[0]))
	if err != nil {
		return anchored{}, fmt.Errorf("a certificate is malformed: %w", err)
	}
	own := a.byAS[c.Subject]
	if len(own) > 0 && !slices.ContainsFunc(own, func(p path) bool { return p.grants[0].Key == c.Key }) {
		return anchored{}, fmt.Errorf("%v is a trust anchor, with another key than this certificate's", c.Subject)
	}
	if len(chain) == 1 {
		return a.verifyTop(c)
	}
	issuer, err := a.issuer(chain[1:])
	if err != nil {
		return anchored{}, err
	}
	p, err := issuer.extend(c)
	return anchored{p, issuer.anchor}, err
}

// verifyTop checks the last certificate of a chain.
func (a *Anchors) verifyTop(c certificate) (anchored, error) {
	if len(a.byAS[c.Issuer]) == 0 {
		return anchored{}, fmt.Errorf("the chain ends at %v, which is not a trust anchor", c.Issuer)
	}
	if c.selfIssued() {
		if !c.signedBy(c.Key) {
			return anchored{}, fmt.Errorf("the certificate of %v is not signed by its own key", c.Subject)
		}
		return anchored{pathOf(c), c.Grant}, nil
	}
	var err error
	for _, anchor := range a.byAS[c.Issuer] {
		anchor.from.time, anchor.until.time = c.x509.NotBefore, c.x509.NotAfter
		var p path
		p, err = anchor.extend(c)
		if err == nil {
			return anchored{p, anchor.grants[0]}, nil
		}
	}
	return anchored{}, err
}

// issuer is verify for the upper part of a chain, which many chains share.
func (a *Anchors) issuer(chain []hlp.Certificate) (anchored, error) {
	key := hlp.ListOf(chain...)
	a.mu.Lock()
	p, known := a.issuers[key]
	a.mu.Unlock()
	if known {
		return p, nil
	}
	p, err := a.verify(chain)
	if err != nil {
		return p, err
	} else if p.grants[0].selfIssued() {
		return p, errors.New("a chain must leave out its anchor's certificate")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.issuers) >= maxIssuers {
		for victim := range a.issuers {
			delete(a.issuers, victim)
			break
		}
	}
	a.issuers[key] = p
	return p, nil
}
