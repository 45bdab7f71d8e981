package hlp

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"unique"
)

// A Key is an Ed25519 public key.
type Key [32]byte

// Compare orders keys by their bytes.
func (k Key) Compare(other Key) int { return bytes.Compare(k[:], other[:]) }

// MarshalText returns the key in base64.
func (k Key) MarshalText() ([]byte, error) { return base64.StdEncoding.AppendEncode(nil, k[:]), nil }

// UnmarshalText is the inverse of MarshalText.
func (k *Key) UnmarshalText(text []byte) error {
	b, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(b) != len(k) {
		return fmt.Errorf("a key is %d bytes in base64", len(k))
	}
	*k = Key(b)
	return nil
}

// A Signature is an Ed25519 signature, in one word. The zero Signature stands for none.
type Signature struct {
	shared unique.Handle[[signatureSize]byte]
}

const signatureSize = 64

// Bytes returns nil for no signature.
func (s Signature) Bytes() []byte {
	if s == (Signature{}) {
		return nil
	}
	return new(s.shared.Value())[:]
}

// MarshalBinary returns what Bytes does.
func (s Signature) MarshalBinary() ([]byte, error) { return s.Bytes(), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (s *Signature) UnmarshalBinary(b []byte) error {
	*s = (Signature{})
	if len(b) == signatureSize {
		s.shared = unique.Make([signatureSize]byte(b))
	} else if len(b) != 0 {
		return fmt.Errorf("a signature takes %d bytes, not %d", signatureSize, len(b))
	}
	return nil
}

// A Certificate is the DER form of an X.509 certificate.
type Certificate string

// MaxCertificateSize bounds a certificate.
const MaxCertificateSize = 1 << 10

// MarshalText returns the certificate in base64.
func (c Certificate) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(c)), nil
}

// UnmarshalText is the inverse of MarshalText.
func (c *Certificate) UnmarshalText(text []byte) error {
	b, err := base64.StdEncoding.AppendDecode(nil, text)
	*c = Certificate(b)
	return err
}
