package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/hlp/pki"
)

// An authority makes up a certification hierarchy. After its first error it makes nothing more.
type authority struct{ err error }

type credentials struct {
	*pki.Identity
	key, chain []byte
}

// certify makes a trust anchor if there is no issuer.
func (a *authority) certify(issuer *pki.Identity, as hlp.ASN) (c credentials) {
	if a.err != nil {
		return c
	}
	const valid = 24 * time.Hour
	var failures [4]error
	var request []byte
	c.key, failures[0] = pki.NewKey()
	request, failures[1] = pki.Request(c.key, as)
	if issuer == nil {
		c.chain, failures[2] = pki.Anchor(c.key, as, time.Now(), valid)
	} else {
		c.chain, failures[2] = issuer.Certify(request, as, false, time.Now(), valid)
	}
	c.Identity, failures[3] = pki.ParseIdentity(c.key, c.chain)
	a.err = cmp.Or(failures[:]...)
	return c
}

// signedTable loads the HLP table with two provider links for each origin, first as it is and then with all of it
// signed and enforced. One anchor certifies 500 transit ASes, and they certify the origins.
func (b *bench) signedTable() error {
	const anchorAS, transits = 4_200_000_000, 500
	plain, err := b.table.prefixMap()
	a := &authority{err}
	anchor := a.certify(nil, anchorAS)
	router, identities := a.certify(anchor.Identity, routerAS), map[hlp.ASN]*pki.Identity{}
	for i, o := range plain.Records {
		providers := []hlp.ASN{anchorAS + 1 + o.Origin%transits, anchorAS + 1 + (o.Origin+1)%transits}
		for _, provider := range providers {
			if identities[provider] == nil {
				identities[provider] = a.certify(anchor.Identity, provider).Identity
				plain.Records = append(plain.Records, wire.OriginRecord{Origin: provider, Record: hlp.Record{Sequence: 1}})
			}
			plain.LSAs = append(plain.LSAs, wire.LinkLSA{Link: hlp.Link{Provider: provider, Customer: o.Origin}, LSA: hlp.LSA{Sequence: 1, Cost: 1}})
		}
		plain.Records[i].Record.Providers, identities[o.Origin] = hlp.PathOf(providers...), a.certify(identities[providers[0]], o.Origin).Identity
	}
	if a.err != nil {
		return a.err
	}
	return errors.Join(
		b.measureHLP(b.ours(), "HLP table with links", plain),
		b.measureHLP(enforcing(b.ours(), anchor, router), "signed HLP table", sign(plain, identities)))
}

func sign(plain wire.Update, by map[hlp.ASN]*pki.Identity) wire.Update {
	signed := wire.Update{End: true}
	for _, l := range plain.LSAs {
		l.LSA.Signature = by[l.Link.Provider].Sign(wire.SignedLSA(l.Link, l.LSA))
		signed.LSAs = append(signed.LSAs, l)
	}
	for _, o := range plain.Records {
		id := by[o.Origin]
		o.Record.Keys, o.Record.Chain = hlp.ListOf(id.Key()), id.Chain()
		o.Record.Signature = id.Sign(wire.SignedRecord(o.Origin, o.Record))
		signed.Records = append(signed.Records, o)
	}
	return signed
}

func enforcing(routers []daemon, anchor, own credentials) []daemon {
	for i := range routers {
		routers[i].prepare = func(program, dir string, neighbors []neighbor) ([][]string, error) {
			commands, err := prepareHLPR(program, dir, neighbors)
			config, readErr := os.ReadFile(filepath.Join(dir, "hlpr.toml"))
			config = append(config, "[trust]\nmode = 'enforce'\n"...)
			for key, text := range map[string][]byte{"anchors_file": anchor.chain, "key_file": own.key, "certificate_file": own.chain} {
				config = fmt.Appendf(config, "%s = %q\n", key, filepath.Join(dir, key))
				err = errors.Join(err, os.WriteFile(filepath.Join(dir, key), text, 0o600))
			}
			return commands, errors.Join(err, readErr, os.WriteFile(filepath.Join(dir, "hlpr.toml"), config, 0o644))
		}
	}
	return routers
}
