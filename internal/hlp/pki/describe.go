package pki

import (
	"encoding/pem"
	"time"

	"hlpr/hlp"
)

// An Item is the public part of a key, a request or a certificate.
type Item struct {
	Kind    string    `json:"kind"` // "key", "request", or a certificate's "anchor", "transit" or "stub"
	ASN     hlp.ASN   `json:"asn,omitzero"`
	Issuer  hlp.ASN   `json:"issuer,omitzero"`
	Key     hlp.Key   `json:"key"`
	Begins  time.Time `json:"begins,omitzero"`
	Expires time.Time `json:"expires,omitzero"`
}

// Describe lists what a file holds: a key, a request, or certificates.
func Describe(text []byte) ([]Item, error) {
	switch first, _ := pem.Decode(text); {
	case first != nil && first.Type == keyBlock:
		key, err := readKey(text)
		if err != nil {
			return nil, err
		}
		return []Item{{Kind: "key", Key: publicKey(key)}}, nil
	case first != nil && first.Type == requestBlock:
		as, key, err := readRequest(text)
		return []Item{{Kind: "request", ASN: as, Key: key}}, err
	}
	certificates, err := readCertificates(text)
	var items []Item
	for _, c := range certificates {
		kind := "transit"
		if c.selfIssued() {
			kind = "anchor"
		} else if c.depth() == 0 {
			kind = "stub"
		}
		items = append(items, Item{kind, c.Subject, c.Issuer, c.Key, c.x509.NotBefore, c.x509.NotAfter})
	}
	return items, err
}

// ParseChain reads a chain for [Anchors.Verify].
func ParseChain(chainPEM []byte) (hlp.List[hlp.Certificate], error) {
	certificates, err := readCertificates(chainPEM)
	return chainOf(withoutAnchor(certificates)), err
}

// CheckKey reports why a text is not a private key, if it is not.
func CheckKey(keyPEM []byte) error {
	_, err := readKey(keyPEM)
	return err
}
