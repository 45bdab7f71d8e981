package session

import (
	"cmp"
	"errors"
	"iter"
	"math"
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/rib"
)

// routeGrace is how long a session with an internal neighbor outlasts the route to it, so that an IGP can
// reconverge. Its exits are out of use at once.
const routeGrace = 3 * time.Second

var (
	errNoLink  = errors.New("no working interface has this neighbor's subnet")
	errNoRoute = errors.New("no connected, static or IGP route leads to this neighbor")
)

// links knows how neighbors can be reached, and which of them depend on an address of ours.
type links struct {
	addresses addresses
	ways      *bus.Replica[netip.Addr, rib.Way]
	waysKnown bool

	byAddress   bart.Table[*peer]
	byInterface map[string]map[*peer]bool // those that use it, or whose address names it
}

// An attachment is how a neighbor is reached.
type attachment struct {
	link     neighbor.Link
	linkName string
	attached bool      // its speaker has been told of the link
	cutOffAt time.Time // since when there has been no route to it
}

func (p *process) followLinks() {
	l := &p.links
	bus.Follow(p.node, schema.Addresses, func(c bus.Change[rib.Address, bus.None]) {
		l.addresses.set(c.Key, c.Present)
		for n := range l.dependents(c.Key) {
			p.unsure.Join(n)
		}
	})
	l.ways = bus.Watch(p.node, schema.Ways, func(c bus.Change[netip.Addr, rib.Way]) {
		if n := p.peers[c.Key]; n != nil {
			p.unsure.Join(n)
		}
	})
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func (l *links) add(n *peer) {
	if isLinkLocal6(n.Address) {
		l.list(n)
	} else {
		l.byAddress.Insert(hostPrefix(n.Address), n)
	}
}

func (l *links) remove(n *peer) {
	l.unlist(n)
	l.byAddress.Delete(hostPrefix(n.Address))
}

func (n *peer) interfaceName() string { return cmp.Or(n.Address.Zone(), n.linkName) }

func (l *links) list(n *peer) {
	name := n.interfaceName()
	if l.byInterface == nil {
		l.byInterface = map[string]map[*peer]bool{}
	}
	if l.byInterface[name] == nil {
		l.byInterface[name] = map[*peer]bool{}
	}
	l.byInterface[name][n] = true
}

func (l *links) unlist(n *peer) {
	name := n.interfaceName()
	delete(l.byInterface[name], n)
	if len(l.byInterface[name]) == 0 {
		delete(l.byInterface, name)
	}
}

// dependents yields the neighbors whose links may change with an address of ours; some of them twice.
func (l *links) dependents(a rib.Address) iter.Seq[*peer] {
	return func(yield func(*peer) bool) {
		for n := range l.byInterface[a.Name] {
			if !yield(n) {
				return
			}
		}
		for _, n := range l.byAddress.Subnets(a.Subnet) {
			if !yield(n) {
				return
			}
		}
	}
}

// reviewPeers starts the sessions whose links work, and stops the others without waiting for a timer.
func (p *process) reviewPeers(now time.Time) {
	if !p.links.waysKnown && p.links.ways.Complete() {
		p.links.waysKnown = true
		for _, n := range p.peers {
			p.unsure.Join(n)
		}
	}
	p.unsure.Serve(math.MaxInt, func(n *peer) int {
		if n.speaker != nil {
			n.setLink(p.findLink(now, n))
		}
		if n.mayRun() {
			n.machine.Start()
		}
		return 1
	})
}

func (p *process) findLink(now time.Time, n *peer) (_ neighbor.Link, name string) {
	if ours, found := p.links.addresses.toward(n.Address); found {
		n.cutOffAt = time.Time{}
		return p.links.addresses.link(ours.Interface), ours.Name
	}
	if n.Relation != hlp.Internal {
		return neighbor.Link{}, ""
	}
	way, found := p.links.ways.Get(n.Address)
	if found || !p.links.waysKnown {
		n.cutOffAt = time.Time{}
		return neighbor.Link{Interface: neighbor.Routed, Metric: way.Metric, Unsure: !p.links.waysKnown}, "routed"
	}
	if n.cutOffAt.IsZero() {
		n.cutOffAt = now
		time.AfterFunc(routeGrace, func() { p.node.Post(func() { p.unsure.Join(n) }) })
	}
	if n.conn == nil || now.Sub(n.cutOffAt) >= routeGrace {
		return neighbor.Link{}, ""
	}
	return neighbor.Link{Interface: neighbor.Routed, Metric: n.link.Metric, CutOff: true}, "routed"
}

func (n *peer) setLink(l neighbor.Link, name string) {
	if name != n.linkName {
		n.process.links.unlist(n)
		n.linkName = name
		n.process.links.list(n)
	}
	if l == n.link && n.attached {
		return
	}
	if l.Interface != n.link.Interface {
		n.machine.Stop(n.unreachable())
		if l.Interface == 0 {
			n.machine.SetLastError(n.unreachable().Error())
		} else {
			n.machine.SetLastError("")
		}
	}
	n.link, n.attached = l, true
	n.speaker.SetLink(n.Address, l)
}

func (n *peer) unreachable() error {
	if n.Relation == hlp.Internal {
		return errNoRoute
	}
	return errNoLink
}
