package pki

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
)

const (
	keyBlock         = "PRIVATE KEY"
	requestBlock     = "CERTIFICATE REQUEST"
	certificateBlock = "CERTIFICATE"
)

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

// readBlocks returns at least one block. Its errors quote no content, since any file may be a key by mistake.
func readBlocks(text []byte, kind string) (blocks [][]byte, err error) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != kind {
			return nil, fmt.Errorf("expected a PEM block %q, found %.24q", kind, block.Type)
		}
		blocks = append(blocks, block.Bytes)
	}
	// The decoder passes over a damaged block in silence.
	if len(blocks) != max(bytes.Count(text, []byte("-----BEGIN")), bytes.Count(text, []byte("-----END"))) {
		return nil, errors.New("a PEM block is damaged or cut short")
	} else if len(blocks) == 0 {
		return nil, fmt.Errorf("expected a PEM block %q, found none", kind)
	}
	return blocks, nil
}

func readBlock(text []byte, kind string) ([]byte, error) {
	blocks, err := readBlocks(text, kind)
	if err != nil {
		return nil, err
	} else if len(blocks) > 1 {
		return nil, fmt.Errorf("expected one PEM block %q, found %d", kind, len(blocks))
	}
	return blocks[0], nil
}

func readKey(text []byte) (ed25519.PrivateKey, error) {
	der, err := readBlock(text, keyBlock)
	if err != nil {
		return nil, err
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(der) // its error could quote the key
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, errors.New("the private key is not an Ed25519 key in PKCS #8")
	}
	return key, nil
}

func readCertificates(text []byte) ([]certificate, error) {
	blocks, err := readBlocks(text, certificateBlock)
	if err != nil {
		return nil, err
	}
	certificates := make([]certificate, len(blocks))
	for i, der := range blocks {
		certificates[i], err = parseCertificate(der)
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", i+1, err)
		}
	}
	return certificates, nil
}
