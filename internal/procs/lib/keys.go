package lib

import (
	"errors"
	"fmt"
	"os"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/hlp/pki"
	"hlpr/internal/hlp/screen"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/procs/credentials"
)

const pollInterval = time.Second

type keyring struct {
	rollover
	stamp   string // of the files, as last read
	pollAt  time.Time
	fault   error // of the files
	anchors *pki.Anchors
	expires time.Time
	own     hlp.Statement
}

// checkKeys lets an expired certificate pass, which must not stand in the way of other changes.
func checkKeys(c *configs.Config) error {
	if err := credentials.Check(c, time.Now()); !errors.Is(err, pki.ErrExpired) {
		return err
	}
	return nil
}

func stamp(t configs.Trust) string {
	text := fmt.Sprint(t)
	for _, path := range []string{t.AnchorsFile, t.KeyFile, t.CertificateFile} {
		if info, err := os.Stat(path); err == nil {
			text += fmt.Sprint(info.ModTime(), info.Size(), info.Mode())
		}
	}
	return text
}

func (p *process) inspectKeys() {
	p.stamp, p.own = stamp(p.config.Trust), p.config.Statement()
	p.fault = checkKeys(p.config)
}

func (p *process) certifiedUntil(bus.None) (time.Time, error) {
	if p.fault != nil {
		return time.Time{}, fmt.Errorf("the files of [trust] are faulty: %w", p.fault)
	}
	return p.expires, nil
}

func (p *process) loadKeys(now time.Time) error {
	anchors, identity, err := credentials.Load(p.config)
	if err != nil {
		return err
	}
	if !anchors.Equal(p.anchors) { // for new ones, every record is verified again
		p.anchors = anchors
	}
	alone := len(p.config.InternalAddresses()) == 0
	p.screen.Configure(screen.Settings{Anchors: p.anchors, Enforce: p.config.Trust.Mode == configs.TrustEnforce, Alone: alone})
	p.expires = (time.Time{})
	if identity == nil {
		p.use(hlp.Key{}, now)
		p.base.SetSigner(nil)
		p.prefixMap.SetSigner(nil)
		return nil
	}
	p.expires = identity.Expires()
	p.use(identity.Key(), now)
	p.base.SetSigner(func(link hlp.Link, lsa hlp.LSA) hlp.Signature { return identity.Sign(wire.SignedLSA(link, lsa)) })
	p.prefixMap.SetSigner(identity)
	return nil
}

// reloadKeys keeps the keys that we have if the files are faulty, as they are while one is new and the other is not.
func (p *process) reloadKeys(now time.Time) {
	p.inspectKeys()
	if p.fault == nil {
		p.fault = p.loadKeys(now)
	}
	if p.fault != nil {
		p.log.Error().Err(p.fault).Msg("cannot read the files of [trust]; keeping what they held before")
	}
}

// tendKeys takes up renewed files, and moves a rollover on.
func (p *process) tendKeys(now time.Time) {
	if p.config.Trust.AnchorsFile+p.config.Trust.KeyFile != "" && now.After(p.pollAt) {
		p.pollAt = now.Add(pollInterval)
		if stamp(p.config.Trust) != p.stamp || p.fault != nil && checkKeys(p.config) == nil {
			p.reloadKeys(now)
		}
	}
	var resign bool
	p.own.Keys, resign = p.step(now)
	if resign {
		p.base.Resign()
	}
	p.prefixMap.SetStatement(p.own)
	p.statement.Set(bus.None{}, p.own)
}
