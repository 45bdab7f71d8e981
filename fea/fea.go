// Package fea is the forwarding engine abstraction: it makes the Linux kernel forward as the RIB says,
// and tells the other processes which interfaces and addresses work.
//
// Routes point at a few shared nexthop groups, one for each pair of primary and backup, or set of
// gateways that share traffic. When a link
// loses its carrier, the kernel turns to the backups by itself. When a session is lost, one write for
// each group does it. Neither depends on the size of the table; the routes are tidied afterwards.
//
// The kernel deletes routes and nexthops without saying so, and notifications can be lost. So a
// notification is never applied. It only prompts an audit, which reads back what the kernel has and
// writes the difference.
//
// The package imports ipc, rib, hlp and configs.
package fea

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/fea/internal/rtnl"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

type fea struct {
	configs.FIB
	node   *proc.Node
	conn   *rtnl.Conn
	kernel kernel
	log    zerolog.Logger

	entries   *bus.Replica[netip.Prefix, rib.Entry]
	ingress   *bus.Replica[int, hlp.ASN]
	lost      *bus.Replica[rib.Gateway, bus.None]
	addresses *bus.Table[rib.Address, bus.None]
	tables    []*table
	rules     map[rtnl.Rule]bool
	groups    groups

	igpWays *bus.Table[netip.Addr, rib.Way]
	mates   map[netip.Addr]bool
	igpAt   time.Time

	working  map[int]string // the names of the interfaces that work
	used     map[int]bool   // the interfaces that entries have led to
	batch    [rtnl.BatchSize]rtnl.Write
	due      chores
	auditing *audit
	helpers  sync.WaitGroup
	closed   bool

	restUntil time.Time // after an error
	retryAt   time.Time
	retryWait time.Duration
}

type chores struct{ interfaces, igp, failOver, audit, review, rules, tampered bool }

// Run programs the kernel until ctx ends. It leaves its routes in place for the next process to adopt;
// only a call of schema.RemoveRoutes takes them out.
func Run(ctx context.Context, node *proc.Node, router *configs.Config, log zerolog.Logger) error {
	conn, err := rtnl.Open()
	if err != nil {
		return err
	}
	defer conn.Close()
	check := func(c *configs.Config) error { return checkAccess(conn, c.FIB) }
	if err := check(router); err != nil {
		return err
	}

	f := &fea{node: node, conn: conn, log: log, used: map[int]bool{}, due: chores{interfaces: true}}
	f.addresses = bus.Own(node, schema.Addresses)
	f.igpWays = bus.Own(node, schema.IGPWays)
	f.table(rtnl.Main)
	f.ingress = bus.Watch(node, schema.RankedInterfaces, f.setIngress)
	f.groups = groups{log: log, members: bus.Own(node, schema.KernelGroups)}
	f.entries = bus.Watch(node, schema.Entries, func(c bus.Change[netip.Prefix, rib.Entry]) { f.touch(c.Key) })
	f.lost = bus.Watch(node, schema.LostGateways, func(bus.Change[rib.Gateway, bus.None]) { f.due.failOver, f.due.review = true, true })
	bus.Handle(node, schema.RemoveRoutes, f.removeRoutes)
	bus.Handle(node, schema.ResumeRoutes, func(bus.None) (bus.None, error) {
		f.closed, f.due.audit = false, true
		return bus.None{}, nil
	})
	bus.Handle(node, schema.AskKernel, f.lookUp)
	bus.Handle(node, schema.Kernel, f.status)
	proc.OnReload(node, check, f.configure)
	f.configure(router)
	if s, _ := f.status(bus.None{}); !s.DryRun && (!s.Forwards4 || !s.Forwards6) {
		log.Warn().Bool("ipv4", s.Forwards4).Bool("ipv6", s.Forwards6).Msg("the kernel does not forward packets, so transit traffic is lost")
	}

	monitor, err := conn.Monitor()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer stop()
	listening.Go(func() {
		if err := monitor.Run(ctx, func(e rtnl.Event) { node.Do(ctx, func() { f.notice(e) }) }); err != nil {
			node.Fail(err)
		}
	})
	defer f.helpers.Wait()
	return node.Run(ctx, func(now time.Time) { f.retryAfter(f.settle(now)) })
}

func (f *fea) retryAfter(err error) {
	if err != nil {
		f.log.Warn().Err(err).Msg("cannot program the kernel; trying again")
		f.due.interfaces, f.due.audit, f.restUntil = true, true, time.Now().Add(firstRetry)
	}
}

func (f *fea) notice(e rtnl.Event) {
	concerned := slices.ContainsFunc(e.Interfaces, func(i int) bool { return f.used[i] }) || e.Addresses && len(f.Source) > 0
	f.due.interfaces = f.due.interfaces || e.Overrun || len(e.Interfaces) > 0
	f.due.audit = f.due.audit || e.Overrun || e.Tampered || concerned
	f.due.igp = f.due.igp || e.Routes
	f.due.tampered = f.due.tampered || e.Tampered
}

// settle does the chores that are due, the urgent and short ones first. After one of those it ends the
// turn, so that their news is on the bus before any long work starts.
func (f *fea) settle(now time.Time) error {
	if !f.due.interfaces && (f.due.igp || now.After(f.igpAt)) {
		f.publishIGPWays(now)
	}
	switch {
	case f.due.interfaces:
		if err := f.publishAddresses(); err != nil {
			return err
		}
		f.due.interfaces, f.due.rules = false, true
		f.publishIGPWays(now)
		f.node.Wake()
		return nil
	case f.closed || !f.entries.Complete() || !f.lost.Complete() || !f.ingress.Complete():
		return nil // whatever is in the kernel goes on forwarding
	case f.due.failOver:
		f.due.failOver = false
		f.failOver()
		f.node.Wake()
		return nil
	case f.auditing != nil || now.Before(f.restUntil):
		return nil
	case f.due.audit:
		f.startAudit()
		return nil
	case f.due.review:
		f.due.review = false
		f.review()
	}

	f.retryRefused(now)
	if err := f.writeStale(); err != nil {
		return err
	}
	if f.busy() {
		f.node.Wake()
		return nil
	}
	return f.groups.sweep()
}

func (f *fea) publishAddresses() error {
	working, addresses, err := readInterfaces()
	if err != nil {
		return err
	}
	f.working = working
	bus.SetMembers(f.addresses, addresses)
	return nil
}

func (f *fea) removeRoutes(bus.None) (bus.None, error) {
	f.closed = true
	err := f.auditNow()
	for _, t := range f.tables {
		for p := range t.routes.All() {
			t.stale.Push(p)
		}
	}
	for err == nil && (f.busy() || f.due.rules) {
		err = f.writeStale()
	}
	if err == nil {
		err = f.groups.sweep()
	}
	return bus.None{}, err
}
