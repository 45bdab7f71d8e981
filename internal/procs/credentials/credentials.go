// Package credentials reads the files of the certification hierarchy.
package credentials

import (
	"fmt"
	"os"
	"time"

	"hlpr/configs"
	"hlpr/internal/hlp/pki"
	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
)

// Load reads what the [trust] table names. There are no anchors while the mode is off, and no identity without
// a key. It leaves expiry to the caller, since a router must start even with an old certificate.
func Load(c *configs.Config) (anchors *pki.Anchors, identity *pki.Identity, err error) {
	t := c.Trust
	if t.Mode == configs.TrustReport || t.Mode == configs.TrustEnforce {
		anchors, err = Parse(t.AnchorsFile, pki.ParseAnchors)
		if err != nil {
			return nil, nil, err
		}
	}
	if t.KeyFile == "" {
		return anchors, nil, nil
	}
	identity, err = Identity(t.KeyFile, t.CertificateFile)
	if err != nil {
		return nil, nil, err
	} else if identity.ASN() != c.Router.ASN {
		return nil, nil, fmt.Errorf("%s: the certificate is for %v, but we are %v", t.CertificateFile, identity.ASN(), c.Router.ASN)
	}
	return anchors, identity, nil
}

// Check finds out whether others would believe what the router signs, as far as its own files tell.
func Check(c *configs.Config, now time.Time) error {
	anchors, id, err := Load(c)
	switch {
	case err != nil || id == nil:
		return err
	case anchors != nil:
		_, _, err = anchors.Verify(id.Chain(), now)
	case !now.Before(id.Expires()):
		err = fmt.Errorf("the chain %w at %s", pki.ErrExpired, id.Expires().UTC().Format(time.RFC3339))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.Trust.CertificateFile, err)
	}
	return nil
}

// Parse reads a PEM file, however it was saved, and names the file in any error.
func Parse[T any](path string, parse func(pem []byte) (T, error)) (v T, err error) {
	text, err := textfile.ReadWithin(inputfile.PEM, path)
	if err != nil {
		return v, err
	}
	v, err = parse([]byte(text))
	if err != nil {
		return v, &textfile.Error{File: path, Err: err}
	}
	return v, nil
}

// Key reads a private key. Its group may have access, which is how a service's user gets it.
func Key(path string) (keyPEM []byte, err error) {
	keyPEM, err = Parse(path, func(text []byte) ([]byte, error) { return text, pki.CheckKey(text) })
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	} else if mode := info.Mode().Perm(); mode&0o006 != 0 {
		return nil, fmt.Errorf("%s: every user has access to this key (mode %04o); run chmod o= on it", path, mode)
	}
	return keyPEM, nil
}

// Identity reads a key and its chain.
func Identity(keyFile, certificateFile string) (*pki.Identity, error) {
	key, err := Key(keyFile)
	if err != nil {
		return nil, err
	}
	return Parse(certificateFile, func(chain []byte) (*pki.Identity, error) { return pki.ParseIdentity(key, chain) })
}
