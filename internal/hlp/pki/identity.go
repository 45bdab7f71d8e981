package pki

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"time"

	"hlpr/hlp"
)

// An Identity is a private key with the chain that certifies it.
type Identity struct {
	key   func() ed25519.PrivateKey // a function, so that no way of printing an Identity shows it
	own   certificate
	chain hlp.List[hlp.Certificate]
	path  path
}

// ParseIdentity reads a key and its chain, and checks that they fit together.
// Whether the chain is trusted and current is for [Anchors.Verify] to say.
func ParseIdentity(keyPEM, chainPEM []byte) (*Identity, error) {
	key, err := readKey(keyPEM)
	if err != nil {
		return nil, err
	}
	certificates, err := readCertificates(chainPEM)
	if err != nil {
		return nil, err
	}
	certificates = withoutAnchor(certificates)
	if len(certificates) > hlp.MaxChain {
		return nil, fmt.Errorf("a chain has 1 to %d certificates, not %d", hlp.MaxChain, len(certificates))
	}
	top := len(certificates) - 1
	id := &Identity{func() ed25519.PrivateKey { return key }, certificates[0], chainOf(certificates), pathOf(certificates[top])}
	if publicKey(key) != id.Key() {
		return nil, fmt.Errorf("the certificate of %v is for another key", id.ASN())
	}
	for _, c := range slices.Backward(certificates[:top]) {
		id.path, err = id.path.extend(c)
		if err != nil {
			return nil, err
		}
	}
	return id, nil
}

// withoutAnchor drops the anchor's certificate, which other tools put at the end of a chain.
func withoutAnchor(chain []certificate) []certificate {
	if top := len(chain) - 1; top > 0 && chain[top].selfIssued() && chain[top].Subject == chain[top-1].Issuer {
		return chain[:top]
	}
	return chain
}

func chainOf(certificates []certificate) hlp.List[hlp.Certificate] {
	var chain []hlp.Certificate
	for _, c := range certificates {
		chain = append(chain, hlp.Certificate(c.x509.Raw))
	}
	return hlp.ListOf(chain...)
}

func publicKey(key ed25519.PrivateKey) hlp.Key { return hlp.Key(key[ed25519.SeedSize:]) }

// ASN returns the AS that the chain certifies.
func (id *Identity) ASN() hlp.ASN { return id.own.Subject }

// Key returns the public key.
func (id *Identity) Key() hlp.Key { return id.own.Key }

// Chain returns the chain as [Anchors.Verify] takes it.
func (id *Identity) Chain() hlp.List[hlp.Certificate] { return id.chain }

// Expires returns the earliest expiry in the chain.
func (id *Identity) Expires() time.Time { return id.path.until.time }

// Sign signs a message. The same key signs certificates, so a message must start with a label that DER cannot.
func (id *Identity) Sign(message []byte) (s hlp.Signature) {
	_ = s.UnmarshalBinary(ed25519.Sign(id.key(), message)) // the size is right
	return s
}

// Check reports whether s is the key's signature of the message.
func Check(key hlp.Key, message []byte, s hlp.Signature) bool {
	return ed25519.Verify(key[:], message, s.Bytes())
}
