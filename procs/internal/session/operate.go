package session

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

func (p *process) checkConfig(c *configs.Config) error {
	passwords, err := readPasswords(c)
	for _, protocol := range protocols {
		port := wantedPort(c, protocol)
		if err != nil || port == 0 || slices.ContainsFunc(protocols[:], func(ours configs.Protocol) bool { return wantedPort(p.config, ours) == port }) {
			continue
		}
		var l *listener
		if l, err = listen(port, passwords); err == nil {
			err = l.Close()
		}
	}
	return err
}

// configure applies a configuration, disturbing only the sessions that it must.
func (p *process) configure(c *configs.Config) error {
	passwords, err := readPasswords(c)
	if err == nil {
		err = p.listenAs(c, passwords)
	}
	if err != nil {
		return err
	}
	p.config, p.withdrawn = c, c.Policy.Withdrawn()
	p.configureGroup(c)

	old, byAddress := p.neighbors, map[netip.Addr]*neighbor{}
	p.neighbors = nil
	for _, config := range c.Neighbors {
		n := p.neighbor(config.Address)
		if n == nil || needsReset(n.Neighbor, config) || n.password != passwords[config.Address] {
			n = newNeighbor(p, config, passwords[config.Address])
		}
		p.amend(n, config)
		p.neighbors, byAddress[config.Address] = append(p.neighbors, n), n
	}
	for _, n := range old {
		if successor := byAddress[n.Address]; successor == nil {
			p.retire(n, bgp.Notify(bgp.Deconfigured, "this neighbor has been removed"))
		} else if successor != n {
			p.retire(n, bgp.Notify(bgp.Reconfigured, "the session's settings have changed"))
		}
	}
	p.byAddress.Store(&byAddress)
	p.reviewCaptivity()
	p.linksChanged = true
	return nil
}

// needsReset reports whether two configurations of a neighbor differ in more than amend can change.
func needsReset(old, next configs.Neighbor) bool {
	copyAmendable(&old, next)
	return old != next
}

func copyAmendable(to *configs.Neighbor, from configs.Neighbor) {
	to.Description, to.IndirectPeering, to.Arrangement, to.OtherAddress = from.Description, from.IndirectPeering, from.Arrangement, from.OtherAddress
	to.Cost, to.MinCost, to.MaxCost = from.Cost, from.MinCost, from.MaxCost
	to.Backup, to.MED, to.AcceptExceptions = from.Backup, from.MED, from.AcceptExceptions
	to.Stub, to.Limits, to.Weight, to.ASSet = from.Stub, from.Limits, from.Weight, from.ASSet
}

// amend leaves it to setLinks to tell the session.
func (p *process) amend(n *neighbor, next configs.Neighbor) {
	if n.setLimits(next.Limits); n.Limits != next.Limits {
		p.endHold(n)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	copyAmendable(&n.Neighbor, next)
	n.restartTime = p.config.SessionsOf(n.Protocol).RestartTime
}

// retire ends a neighbor for good, and clears its rows before a successor can have any.
func (p *process) retire(n *neighbor, why error) {
	n.stop(why)
	p.dropStream(n)
	p.endHold(n)
	n.brought.reset(n.used)
	n.leftovers = true
	p.sweepAdjIn(n)
	if n.retired = true; n.Protocol == configs.ProtocolBGP {
		p.draining[n.Address] = p.heardRoutes.Delivery()
	}
}

// releaseDrained lets a successor start once decision has dropped the old routes. It would take them for
// the successor's, and so a former provider's table for a customer's.
func (p *process) releaseDrained() {
	for addr, done := range p.draining {
		if done() {
			delete(p.draining, addr)
			p.linksChanged = true
		}
	}
}

// operate serves the methods that act on the neighbors with an address or an AS number.
func (p *process) operate(method bus.Order[schema.NeighborOrder, []netip.Addr], act func(n *neighbor, message string) error) {
	bus.Handle(p.node, method, func(order schema.NeighborOrder) (affected []netip.Addr, _ error) {
		name := order.Neighbor
		addr, _ := netip.ParseAddr(name)
		asn, _ := hlp.ParseASN(name)
		for _, n := range slices.Clone(p.neighbors) {
			if n.Address == addr.Unmap() || n.ASN == asn {
				if err := act(n, order.Message); err != nil {
					return nil, err
				}
				affected, p.linksChanged = append(affected, n.Address), true
			}
		}
		if affected == nil {
			return nil, fmt.Errorf("no neighbor has the address or AS number %q", name)
		}
		return affected, nil
	})
}

func (p *process) serveOperator() {
	interrupt := func(n *neighbor, why error) {
		if n.stop(why); p.streams[n] == nil {
			p.sweepAdjIn(n)
		}
	}
	p.operate(schema.DisableNeighbor, func(n *neighbor, message string) error {
		p.disabled.Set(n.Address, bus.None{})
		interrupt(n, bgp.Notify(bgp.Shutdown, "%s", cmp.Or(message, "disabled by the operator")))
		return nil
	})
	p.operate(schema.EnableNeighbor, func(n *neighbor, _ string) error {
		p.disabled.Delete(n.Address)
		p.endHold(n)
		return nil
	})
	p.operate(schema.ResetNeighbor, func(n *neighbor, message string) error {
		p.endHold(n)
		interrupt(n, bgp.Notify(bgp.Reset, "%s", cmp.Or(message, "reset by the operator")))
		return nil
	})
	p.operate(schema.RefreshNeighbor, func(n *neighbor, _ string) error {
		at := slices.IndexFunc(p.bgpStreams, func(s *bgpStream) bool { return s.neighbor == n && s.theirs.RouteRefresh })
		if at < 0 {
			return fmt.Errorf("%v has no BGP session that offers route refresh", n.Address)
		}
		p.bgpStreams[at].asks = true
		return nil
	})
	bus.Handle(p.node, schema.CloseSessions, func(bus.None) (bus.None, error) {
		p.closed = true
		bus.SetMembers(p.disabled, nil)
		for _, n := range p.neighbors {
			interrupt(n, bgp.Notify(bgp.Shutdown, "the router is shutting down"))
		}
		return bus.None{}, nil
	})
	bus.Handle(p.node, schema.ResumeSessions, func(bus.None) (bus.None, error) {
		p.closed, p.linksChanged = false, true
		return bus.None{}, nil
	})
	bus.Handle(p.node, schema.Neighbors, p.describeNeighbors)
}

func (p *process) describeNeighbors(bus.None) ([]schema.NeighborStatus, error) {
	statuses := make([]schema.NeighborStatus, len(p.neighbors))
	for i, n := range p.neighbors {
		status := n.status()
		_, status.Disabled = p.disabled.Get(n.Address)
		if status.Stale = time.Now().Before(n.staleUntil); p.streams[n] != nil {
			adj, _ := p.adjacency(n.Address)
			status.Cost, status.Synced = adj.Cost, p.streams[n].synced
			if n.Relation == hlp.Internal && adj.Interface == routed && !adj.NextHop6.IsValid() {
				status.Lacks = "IPv6"
			}
		}
		if n.Protocol == configs.ProtocolBGP {
			status.Prefixes = int(n.used[prefixes4] + n.used[prefixes6])
		}
		if why := n.heldFor.Load(); why != nil {
			status.LastError = why.Text
		}
		statuses[i] = status
	}
	return statuses, nil
}
