// Package rpki is the process that fetches VRPs and ASPA records from an RTR server or a file, and publishes them.
//
// A goroutine for the source hands the loop whole updates and failures. The loop applies them to the tables, and
// empties those when the data expires. The tables and the data's age have journals, so a restart changes neither.
package rpki

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/rpki"
)

// How long a process without data holds its empty tables back, so that readers do not begin by accepting everything.
const (
	serverPatience = 5 * time.Second
	filePatience   = time.Minute
)

// staleFile is the age from which a file is reported. Validators write theirs at least hourly.
const staleFile = 24 * time.Hour

// An update is what a source has to say. One with an error has nothing else.
type update struct {
	err error

	rpki.Data          // the ASPA records are always complete
	delta     bool     // the VRPs are additions
	withdrawn rpki.Set // only in a delta
	age
	version *uint8
	serial  *uint32
}

// A source calls deliver with each update until its context ends. The error says that the update was not applied.
type source func(ctx context.Context, c configs.RPKI, deliver func(*update) error)

// age is the one row of the sync table.
type age struct {
	Updated  int64         `json:"unix_nanos"`
	Lifetime time.Duration `json:"lifetime_nanos"` // as the server gave it; zero for a file
}

var syncTable = bus.Spec[string, age]{Interface: schema.RPKI, Name: "sync"}

const syncKey = "last"

type process struct {
	node *proc.Node
	log  zerolog.Logger

	config  configs.RPKI
	sources sync.WaitGroup
	stop    context.CancelFunc // ends the current source
	heard   chan struct{}      // is ready once a source has had something to say

	vrps  *bus.Table[rpki.VRP, bus.None]
	aspas *bus.Table[hlp.ASN, hlp.Path]
	sync  *bus.Table[string, age]

	fault    error // of the source's last attempt
	renewed  bool  // the tables hold what the current source last said
	version  *uint8
	serial   *uint32
	reported schema.Freshness
}

// Run is the rpki process. Without an [rpki] table it publishes empty tables, and waits for one.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, log zerolog.Logger) error {
	p := &process{
		node: node, log: log, stop: func() {}, heard: make(chan struct{}, 1),
		vrps: bus.Own(node, schema.VRPs), aspas: bus.Own(node, schema.ASPAs), sync: bus.Own(node, syncTable),
	}
	defer p.sources.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	journals := filepath.Join(string(node.Dir()), "rpki")
	p.vrps.Persist(filepath.Join(journals, "vrps"), longest.expire)
	p.aspas.Persist(filepath.Join(journals, "aspas"), longest.expire)
	p.sync.Persist(filepath.Join(journals, "sync"), longest.expire)
	p.configure(ctx, config.RPKI)
	proc.OnReload(node, nil, func(c *configs.Config) {
		if c.RPKI != p.config {
			p.configure(ctx, c.RPKI)
		}
	})
	bus.Handle(node, schema.RPKISource, func(bus.None) (schema.RPKIStatus, error) { return p.status(time.Now()), nil })
	p.expire(time.Now())
	if config.Validates() && p.vrps.Len() == 0 {
		p.awaitSource(ctx)
	}
	return node.Run(ctx, func(now time.Time) {
		p.expire(now)
		p.report(now)
	})
}

func (p *process) configure(ctx context.Context, c configs.RPKI) {
	p.stop()
	p.config, p.fault, p.renewed, p.version, p.serial = c, nil, false, nil, nil
	var run source
	switch last, known := p.sync.Get(syncKey); {
	case c.File != "":
		run = watchFile
	case c.Server != "":
		run = followServer
		if known && last.Lifetime == 0 { // a file's data must not outlast a server that never answers
			p.sync.Set(syncKey, age{time.Now().UnixNano(), usual.expire})
		}
	default:
		p.sync.Delete(syncKey)
		p.log.Info().Msg("the configuration has no [rpki] table, so nothing is fetched")
		return
	}
	ctx, p.stop = context.WithCancel(ctx)
	p.sources.Go(func() { run(ctx, c, func(u *update) error { return p.deliver(ctx, c, u) }) })
}

// deliver runs off the loop. It posts before it signals, so that the loop's first turn has the update.
func (p *process) deliver(ctx context.Context, c configs.RPKI, u *update) error {
	applied := make(chan error, 1)
	p.node.Post(func() {
		if ctx.Err() == nil {
			applied <- p.apply(u)
		}
	})
	if u.err == nil || c.File != "" { // a server may be starting along with us
		select {
		case p.heard <- struct{}{}:
		default:
		}
	}
	select {
	case err := <-applied:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *process) awaitSource(ctx context.Context) {
	patience := serverPatience
	if p.config.File != "" {
		patience = filePatience
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for tick := time.Tick(100 * time.Millisecond); ; p.node.KeepAlive() {
		select {
		case <-tick:
		case <-p.heard:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (p *process) apply(u *update) error {
	switch {
	case u.err != nil:
		if p.fault == nil || p.fault.Error() != u.err.Error() {
			p.log.Warn().Err(u.err).Str("source", p.config.Source()).Msg("cannot renew the RPKI data")
		}
		p.fault, p.version, p.serial = u.err, nil, nil
		return nil
	case u.delta && !p.renewed:
		return errors.New("the data expired before the server answered")
	case u.delta && p.vrps.Len()+u.VRPs.Len()-u.withdrawn.Len() > rpki.MaxVRPs:
		return fmt.Errorf("there are more VRPs than the limit of %d", rpki.MaxVRPs)
	}
	// Additions go first: a reader that is halfway through must not lack both a VRP and its replacement.
	for v := range u.VRPs.All() {
		p.vrps.Set(v, bus.None{})
	}
	p.node.KeepAlive()
	for customer, providers := range u.ASPAs {
		p.aspas.Set(customer, providers)
	}
	p.prune(u)
	p.sync.Set(syncKey, u.age)
	p.fault, p.renewed, p.version, p.serial = nil, true, u.version, u.serial
	return nil
}

// prune deletes the rows that an update does away with.
func (p *process) prune(u *update) {
	for v := range u.withdrawn.All() {
		p.vrps.Delete(v)
	}
	if !u.delta && p.vrps.Len() > u.VRPs.Len() {
		for v := range p.vrps.All() {
			if !u.VRPs.Has(v) {
				p.vrps.Delete(v)
			}
		}
	}
	for customer := range p.aspas.All() {
		if _, kept := u.ASPAs[customer]; !kept {
			p.aspas.Delete(customer)
		}
	}
}

func (p *process) expire(now time.Time) {
	if state := p.status(now).State; state == schema.RPKIExpired || state == schema.RPKIMissing {
		p.prune(&update{})
		p.renewed = false
	}
}

func (p *process) status(now time.Time) schema.RPKIStatus {
	s := schema.RPKIStatus{
		Source: p.config.Source(), State: schema.RPKIMissing, VRPs: p.vrps.Len(), ASPAs: p.aspas.Len(), Version: p.version, Serial: p.serial,
	}
	if p.fault != nil {
		s.Error = p.fault.Error()
	}
	last, known := p.sync.Get(syncKey)
	if !known {
		return s
	}
	s.Updated = time.Unix(0, last.Updated)
	if lifetime := cmp.Or(p.config.Expire, last.Lifetime); lifetime != 0 {
		s.Expires = s.Updated.Add(lifetime)
	}
	switch {
	case !s.Expires.IsZero() && now.After(s.Expires):
		s.State = schema.RPKIExpired
	case p.fault != nil || !p.renewed || p.config.File != "" && now.Sub(s.Updated) > staleFile:
		s.State = schema.RPKIStale
	default:
		s.State = schema.RPKIFresh
	}
	return s
}

func (p *process) report(now time.Time) {
	s := p.status(now)
	if s.State == p.reported || s.Source == "" {
		return
	}
	p.reported = s.State
	text, level := fmt.Sprintf("RPKI data from %s is %s", s.Source, s.State), zerolog.WarnLevel
	if s.State == schema.RPKIFresh {
		level = zerolog.InfoLevel
	}
	p.log.WithLevel(level).Int("vrps", s.VRPs).Int("aspas", s.ASPAs).Msg(text)
	p.node.Record(schema.Event{Kind: schema.RPKIEvent, Text: text, Cause: s.Error})
}
