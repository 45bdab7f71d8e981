package pki

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math"
	"math/big"
	"time"

	"hlpr/hlp"
)

// skew is how far a certificate is backdated, for routers whose clocks lag.
const skew = time.Hour

// NewKey makes a private key.
func NewKey() (keyPEM []byte, err error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return encode(keyBlock, der), err
}

// Request makes the PKCS #10 request that an AS hands to its provider.
func Request(keyPEM []byte, as hlp.ASN) (requestPEM []byte, err error) {
	key, err := readKey(keyPEM)
	if err != nil {
		return nil, err
	}
	der, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: as.String()}}, key)
	return encode(requestBlock, der), err
}

func readRequest(text []byte) (hlp.ASN, hlp.Key, error) {
	der, err := readBlock(text, requestBlock)
	if err != nil {
		return 0, hlp.Key{}, err
	}
	request, err := x509.ParseCertificateRequest(der)
	if err != nil {
		return 0, hlp.Key{}, errors.New("the request is not in PKCS #10")
	}
	key, ok := request.PublicKey.(ed25519.PublicKey)
	if !ok || request.CheckSignature() != nil {
		return 0, hlp.Key{}, errors.New("the request is not signed by an Ed25519 key of its own")
	}
	as, err := asOf(request.Subject)
	return as, hlp.Key(key), err
}

// Anchor makes the self-signed certificate of a tier-1 AS, which is both its chain and its entry among the anchors.
func Anchor(keyPEM []byte, as hlp.ASN, now time.Time, valid time.Duration) (chainPEM []byte, err error) {
	key, err := readKey(keyPEM)
	if err != nil {
		return nil, err
	}
	t, err := template(as, publicKey(key), false, now, valid)
	if err != nil {
		return nil, err
	}
	der, err := x509.CreateCertificate(rand.Reader, t, t, key.Public(), key)
	return encode(certificateBlock, der), err
}

// Certify answers the request of a customer with its whole chain, which does not outlast ours.
// A stub cannot certify others.
func (id *Identity) Certify(requestPEM []byte, as hlp.ASN, stub bool, now time.Time, valid time.Duration) (chainPEM []byte, err error) {
	asked, key, err := readRequest(requestPEM)
	switch {
	case err != nil:
		return nil, err
	case asked != as:
		return nil, fmt.Errorf("the request is for %v, not %v", asked, as)
	case len(id.path.grants) == hlp.MaxChain:
		return nil, fmt.Errorf("the chain of %v has %d certificates already, which is the limit", id.ASN(), hlp.MaxChain)
	}
	if err := errors.Join(id.path.admits(as), id.path.validAt(now)); err != nil {
		return nil, err
	}
	t, err := template(as, key, stub, now, min(valid, id.Expires().Sub(now)))
	if err != nil {
		return nil, err
	}
	der, err := x509.CreateCertificate(rand.Reader, t, id.own.x509, ed25519.PublicKey(key[:]), id.key())
	if err != nil {
		return nil, err
	}
	chainPEM = encode(certificateBlock, der)
	if !id.own.selfIssued() {
		for c := range id.chain.All() {
			chainPEM = append(chainPEM, encode(certificateBlock, []byte(c))...)
		}
	}
	return chainPEM, nil
}

// template keeps the serial number and the key identifier to 8 bytes, since every record carries a chain.
func template(as hlp.ASN, key hlp.Key, stub bool, now time.Time, valid time.Duration) (*x509.Certificate, error) {
	if valid <= 0 {
		return nil, fmt.Errorf("a certificate cannot be valid for %v", valid)
	}
	serial, err := rand.Int(rand.Reader, big.NewInt(math.MaxInt64-1))
	if err != nil {
		return nil, err
	}
	t := &x509.Certificate{
		SerialNumber: serial.Add(serial, big.NewInt(1)),
		Subject:      pkix.Name{CommonName: as.String()},
		NotBefore:    now.Add(-skew),
		NotAfter:     now.Add(valid),
	}
	if !stub {
		digest := sha256.Sum256(key[:])
		t.BasicConstraintsValid, t.IsCA, t.SubjectKeyId = true, true, digest[:8]
		t.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature
	}
	return t, nil
}
