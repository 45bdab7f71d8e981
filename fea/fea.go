// Package fea is the forwarding engine abstraction: it makes the Linux kernel forward as the RIB says,
// and tells the other processes which interfaces and addresses work, and which routes other programs have.
//
// Routes point at a few shared nexthop groups, one for each pair of primary and backup, set of gateways that share
// traffic, or IGP route that next hops resolve through. When a link loses its carrier, the kernel turns to the
// backups by itself. When a session is lost or the IGP moves, one write for each group does it. Neither depends
// on the size of the table; the routes that are concerned are tidied afterwards.
//
// The kernel deletes routes and nexthops without saying so. After an event on an interface, fea therefore reads back its
// nexthop objects, and writes again what hung on that interface. If notifications are lost, or another program has changed
// what is ours, an audit reads back everything and writes the difference.
//
// The package imports the bus, the RIB's types and configs.
package fea

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// An input is a table of the RIB.
type input interface{ Complete() bool }

// process wires the FIB to the bus and to the kernel's notifications.
type process struct {
	node *proc.Node
	conn *rtnl.Conn
	log  zerolog.Logger

	fib        *fib
	interfaces interfaces
	igp        igpFeed

	inputs   []input
	ingress  *bus.Replica[int, routing.ASN]
	auditing *audit
	removals []chan<- error // who waits for our routes to be gone
	helpers  sync.WaitGroup

	auditDue, tampered bool
	cutShort           bool      // the last turn ended after a failover
	restUntil          time.Time // after an error
}

// Run programs the kernel until ctx ends. It leaves its routes in place for the next process to adopt;
// only a call of ipc.RemoveRoutes takes them out.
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
	monitor, err := conn.Monitor() // before anything is read, so that no change is missed
	if err != nil {
		return err
	}

	p := newProcess(node, conn, log)
	proc.OnReload(p.node, check, p.configure)
	ctx, stop := context.WithCancel(ctx)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer stop()
	listening.Go(func() {
		if err := monitor.Run(ctx, func(e rtnl.Event) { node.Do(ctx, func() { p.notice(e) }) }); err != nil {
			node.Fail(err)
		}
	})
	if err := p.start(router); err != nil {
		return err
	}
	defer p.helpers.Wait()
	return node.Run(ctx, func(now time.Time) { p.retryAfter(p.settle(now)) })
}

func newProcess(node *proc.Node, conn *rtnl.Conn, log zerolog.Logger) *process {
	p := &process{node: node, conn: conn, log: log, interfaces: newInterfaces(node), igp: newIGPFeed(node)}
	f := newFIB(log, bus.Own(node, schema.KernelGroups), p.ownTable)
	p.fib = f
	p.ingress = bus.Watch(node, schema.RankedInterfaces, func(c bus.Change[int, routing.ASN]) { f.setIngress(c.Key, c.New) })
	p.inputs = append(p.inputs, p.ingress,
		bus.WatchInto(node, schema.Entries, func(prefix netip.Prefix, e rib.Entry, _ bool) { f.setEntry(prefix, e) }, f.prefixes),
		bus.Watch(node, schema.LostGateways, func(c bus.Change[rib.Gateway, bus.None]) { f.setLost(c.Key, c.Present) }),
		bus.Optional(bus.Watch(node, schema.NextHops, func(c bus.Change[netip.Prefix, nexthop.Route]) { f.setNextHop(c.Key, c.New) })),
	)
	bus.HandleAside(node, schema.RemoveRoutes, p.removeRoutes)
	bus.Handle(node, schema.ResumeRoutes, p.resumeRoutes)
	bus.Handle(node, schema.AskKernel, p.lookUp)
	bus.Handle(node, schema.Kernel, p.status)
	return p
}

func (p *process) ownTable(id rtnl.Table) (routeRows, rows[netip.Prefix, string]) {
	routes, refusals := schema.KernelRoutes, schema.Refusals
	if id != rtnl.Main {
		routes.Name, refusals.Name = fmt.Sprint(routes.Name, "_", id), fmt.Sprint(refusals.Name, "_", id)
	}
	return bus.Own(p.node, routes), bus.Own(p.node, refusals)
}

// start reads the kernel once: for the routes of an earlier fea, and for those of other programs. Until that is done there
// is nothing to publish, and no group to fail over.
func (p *process) start(router *configs.Config) error {
	p.configure(router)
	if s, _ := p.status(bus.None{}); !s.DryRun && (!s.Forwards4 || !s.Forwards6) {
		p.log.Warn().Bool("ipv4", s.Forwards4).Bool("ipv6", s.Forwards6).Msg("the kernel does not forward packets, so transit traffic is lost")
	}
	ours, foreign, err := rtnl.AllRoutes()
	if err != nil {
		return fmt.Errorf("reading the kernel's routes: %w", err)
	}
	p.node.KeepAlive()
	if p.fib.DryRun {
		clear(ours)
	}
	p.igp.mirror.SetRoutes(foreign, everyPath)
	p.igp.objectsDue, p.auditDue = true, false
	a := p.fib.newAudit()
	a.compare(ours)
	_, err = p.fib.adopt(a, p.node.KeepAlive)
	p.retryAfter(err)
	return nil
}

func (p *process) retryAfter(err error) {
	if err != nil {
		p.log.Warn().Err(err).Msg("cannot program the kernel; trying again")
		p.interfaces.touch(rtnl.AllInterfaces)
		p.auditDue, p.restUntil = true, time.Now().Add(firstRetry)
		p.endRemovals(err)
	}
}

func (p *process) notice(e rtnl.Event) {
	p.igp.notice(e)
	p.auditDue, p.tampered = p.auditDue || e.Overrun || e.Tampered, p.tampered || e.Tampered
	if e.Overrun {
		p.interfaces.touch(rtnl.AllInterfaces)
	}
	for _, i := range e.Interfaces {
		p.interfaces.touch(i.Index)
		if p.fib.noticeInterface(i) {
			p.auditDue = true
		}
	}
}

// settle does the chores that are due, the urgent and short ones first. After a failover it ends the turn, so that the news
// is on the bus before any long work starts; but not twice running, or links that keep flapping would hold up all routes.
func (p *process) settle(now time.Time) error {
	err := p.interfaces.publish(func(index int, name string) {
		p.fib.setInterface(index, name)
		p.igp.mirror.TouchInterface(index)
	})
	if err := errors.Join(err, p.publishIGP(now)); err != nil {
		return err
	}
	if !p.fib.closed && slices.ContainsFunc(p.inputs, func(in input) bool { return !in.Complete() }) {
		return nil // whatever is in the kernel goes on forwarding
	}
	p.cutShort = p.fib.failOverDue() && !p.cutShort
	if err := p.fib.failOver(); err != nil {
		return err
	}
	switch {
	case p.cutShort:
		bus.More(p.node)
		return nil
	case p.auditing != nil || now.Before(p.restUntil):
		return nil
	case p.auditDue:
		p.startAudit()
		return nil
	}
	more, err := p.fib.write(now)
	if more {
		bus.More(p.node)
	} else if err == nil {
		p.endRemovals(p.fib.leftBehind())
	}
	return err
}

func (p *process) startAudit() {
	a, kernel, tampered := p.fib.newAudit(), p.fib.kernel, p.tampered
	p.auditDue, p.tampered, p.auditing = false, false, a
	p.helpers.Go(func() {
		err := a.read(kernel)
		p.node.Post(func() {
			if p.auditing != a {
				return // a reload has overtaken it
			}
			p.auditing = nil
			changed := 0
			if err == nil {
				changed, err = p.fib.adopt(a, p.node.KeepAlive)
			}
			if tampered && changed > 0 {
				const text = "another program has changed our routes or nexthops; repairing them"
				p.log.Warn().Int("routes", changed).Msg(text)
				p.node.Record(schema.Event{Kind: schema.KernelEvent, Text: text})
			}
			p.retryAfter(err)
		})
	})
}

// removeRoutes answers once all that is ours has left the kernel. The loop goes on meanwhile, and the rows of
// KernelRoutes show how far it has got.
func (p *process) removeRoutes(ctx context.Context, _ bus.None) (bus.None, error) {
	done := make(chan error, 1)
	p.node.Post(func() {
		p.fib.setClosed(true)
		p.removals = append(p.removals, done)
	})
	select {
	case err := <-done:
		return bus.None{}, err
	case <-ctx.Done():
		return bus.None{}, errors.New("fea has stopped before all our routes were removed")
	}
}

func (p *process) endRemovals(err error) {
	for _, done := range p.removals {
		done <- err
	}
	p.removals = nil
}

func (p *process) resumeRoutes(bus.None) (bus.None, error) {
	p.fib.setClosed(false)
	p.endRemovals(errors.New("the router has resumed"))
	return bus.None{}, nil
}
