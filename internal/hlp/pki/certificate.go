// Package pki is the certification hierarchy: the keys of tier-1 ASes are trust anchors, and providers certify
// their customers. Keys are Ed25519, certificates are X.509, and the common name is the AS, as in "AS64500".
// The package has no I/O and no clock. Of the project it imports only hlp.
package pki

import (
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"slices"
	"time"

	"hlpr/hlp"
)

// ErrExpired is in the error for a chain that has no fault but its age.
var ErrExpired = errors.New("expired")

// A Grant is what one certificate says: the issuer vouches that the key is the subject's.
// In an anchor's certificate the two are the same AS.
type Grant struct {
	Subject, Issuer hlp.ASN
	Key             hlp.Key
}

func (g Grant) selfIssued() bool { return g.Subject == g.Issuer }

type certificate struct {
	Grant
	x509 *x509.Certificate
}

func parseCertificate(der []byte) (c certificate, err error) {
	if len(der) > hlp.MaxCertificateSize {
		return c, fmt.Errorf("it takes %d bytes, and the limit is %d", len(der), hlp.MaxCertificateSize)
	}
	c.x509, err = x509.ParseCertificate(der)
	if err != nil {
		return c, err
	}
	key, ok := c.x509.PublicKey.(ed25519.PublicKey)
	if !ok || c.x509.SignatureAlgorithm != x509.PureEd25519 {
		return c, errors.New("its key and its signature must both be Ed25519")
	}
	if unknown := c.x509.UnhandledCriticalExtensions; len(unknown) > 0 {
		return c, fmt.Errorf("it has the unknown critical extension %v", unknown[0])
	}
	c.Key = hlp.Key(key)
	c.Subject, err = asOf(c.x509.Subject)
	if err == nil {
		c.Issuer, err = asOf(c.x509.Issuer)
	}
	return c, err
}

// asOf accepts only one spelling of each AS.
func asOf(name pkix.Name) (hlp.ASN, error) {
	as, err := hlp.ParseASN(name.CommonName)
	if err != nil || as.String() != name.CommonName {
		return 0, fmt.Errorf(`the common name %.40q is not an AS, as in "AS64500"`, name.CommonName)
	}
	return as, nil
}

func (c certificate) signedBy(key hlp.Key) bool {
	return ed25519.Verify(key[:], c.x509.RawTBSCertificate, c.x509.Signature)
}

// depth returns how many levels of certificates may hang below this one.
func (c certificate) depth() int {
	switch x := c.x509; {
	case !x.IsCA || x.KeyUsage != 0 && x.KeyUsage&x509.KeyUsageCertSign == 0:
		return 0
	case x.MaxPathLen >= 0:
		return min(x.MaxPathLen, hlp.MaxChain) + 1
	}
	return hlp.MaxChain
}

// A path is all that matters of a run of certificates, each signed by the next, once that has been checked.
// It does not depend on the time, and is never changed.
type path struct {
	grants      []Grant
	depth       int
	from, until bound
}

// A bound is one end of a path's validity, with the AS whose certificate sets it.
type bound struct {
	time time.Time
	as   hlp.ASN
}

func pathOf(c certificate) path {
	return path{[]Grant{c.Grant}, c.depth(), bound{c.x509.NotBefore, c.Subject}, bound{c.x509.NotAfter, c.Subject}}
}

// admits checks that the path's first AS may certify another.
func (p path) admits(as hlp.ASN) error {
	if p.depth == 0 {
		return fmt.Errorf("%v may not certify %v: it is certified as a stub", p.grants[0].Subject, as)
	}
	if slices.ContainsFunc(p.grants, func(g Grant) bool { return g.Subject == as || g.Issuer == as }) {
		return fmt.Errorf("%v would be in the chain twice", as)
	}
	return nil
}

// extend returns the path that starts with a certificate from p's first AS.
func (p path) extend(c certificate) (path, error) {
	issuer := p.grants[0]
	if c.Issuer != issuer.Subject {
		return path{}, fmt.Errorf("the certificate of %v is from %v, but that of %v follows it", c.Subject, c.Issuer, issuer.Subject)
	}
	if !c.signedBy(issuer.Key) {
		return path{}, fmt.Errorf("the certificate of %v is not signed by the key of %v", c.Subject, c.Issuer)
	}
	if err := p.admits(c.Subject); err != nil {
		return path{}, err
	}
	next := pathOf(c).within(p)
	next.grants, next.depth = append(next.grants, p.grants...), min(next.depth, p.depth-1)
	return next, nil
}

// within narrows the validity to that of another path.
func (p path) within(other path) path {
	if other.from.time.After(p.from.time) {
		p.from = other.from
	}
	if other.until.time.Before(p.until.time) {
		p.until = other.until
	}
	return p
}

// validAt takes the moment of expiry as expired, so that a check that is timed for then sees a change.
func (p path) validAt(now time.Time) error {
	if !now.Before(p.until.time) {
		return fmt.Errorf("the certificate of %v %w at %s", p.until.as, ErrExpired, p.until.time.Format(time.RFC3339))
	}
	if now.Before(p.from.time) {
		return fmt.Errorf("the certificate of %v is not valid before %s; check the clocks", p.from.as, p.from.time.Format(time.RFC3339))
	}
	return nil
}
