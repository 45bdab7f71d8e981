package session

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/ipc"
)

func (p *process) checkConfig(c *configs.Config) error {
	if c.HLP.Port == p.settings.Port {
		return nil
	}
	listener, err := listen(c.HLP.Port)
	if err != nil {
		return err
	}
	return listener.Close()
}

func listen(port uint16) (*net.TCPListener, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{Port: int(port)})
	if err != nil {
		return nil, fmt.Errorf("cannot listen for neighbors: %w", err)
	}
	return listener, nil
}

// configure applies a configuration, disturbing only the sessions that it must.
func (p *process) configure(c *configs.Config) error {
	if c.HLP.Port != p.settings.Port {
		listener, err := listen(c.HLP.Port)
		if err != nil {
			return err
		}
		if p.listener != nil {
			p.listener.Close()
		}
		p.listener = listener
		p.goroutines.Go(func() { p.accept(listener) })
	}
	p.settings, p.withdrawn = c.HLP, c.Policy.Withdrawn()
	p.configureGroup(c)

	old, byAddress := p.neighbors, map[netip.Addr]*neighbor{}
	p.neighbors = nil
	for _, config := range c.Neighbors {
		n := p.neighbor(config.Address)
		if n == nil || needsReset(n.Neighbor, config) {
			n = newNeighbor(p, config)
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
}

func (p *process) amend(n *neighbor, next configs.Neighbor) {
	recipients, terms := n.recipients(), n.ourTerms()
	n.mu.Lock()
	copyAmendable(&n.Neighbor, next)
	n.restartTime = p.settings.RestartTime
	n.mu.Unlock()
	if s := p.streams[n]; s != nil {
		s.owesTerms = s.owesTerms || n.ourTerms() != terms
		if s.noteTerms(); n.recipients() != recipients {
			s.changeClass(recipients)
		}
	}
}

// retire ends a neighbor for good, and clears its rows before a successor can have any.
func (p *process) retire(n *neighbor, why error) {
	n.stop(why)
	p.dropStream(n)
	n.leftovers = true
	p.sweepAdjIn(n)
	n.retired = true
}

// operate serves the methods that act on the neighbors with an address or an AS number.
func (p *process) operate(method ipc.Method[string, []netip.Addr], act func(*neighbor)) {
	ipc.Handle(p.node, method, func(name string) (affected []netip.Addr, _ error) {
		addr, _ := netip.ParseAddr(name)
		asn, _ := hlp.ParseASN(name)
		for _, n := range slices.Clone(p.neighbors) {
			if n.Address == addr.Unmap() || n.ASN == asn {
				act(n)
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
	p.operate(ipc.DisableNeighbor, func(n *neighbor) {
		p.disabled.Set(n.Address, ipc.None{})
		interrupt(n, bgp.Notify(bgp.Shutdown, "disabled by the operator"))
	})
	p.operate(ipc.EnableNeighbor, func(n *neighbor) { p.disabled.Delete(n.Address) })
	p.operate(ipc.ResetNeighbor, func(n *neighbor) { interrupt(n, bgp.Notify(bgp.Reset, "reset by the operator")) })
	ipc.Handle(p.node, ipc.CloseSessions, func(ipc.None) (ipc.None, error) {
		p.closed = true
		ipc.SetMembers(p.disabled, nil)
		for _, n := range p.neighbors {
			interrupt(n, bgp.Notify(bgp.Shutdown, "the router is shutting down"))
		}
		return ipc.None{}, nil
	})
	ipc.Handle(p.node, ipc.ResumeSessions, func(ipc.None) (ipc.None, error) {
		p.closed, p.linksChanged = false, true
		return ipc.None{}, nil
	})
	ipc.Handle(p.node, ipc.Neighbors, func(ipc.None) ([]ipc.NeighborStatus, error) {
		statuses := make([]ipc.NeighborStatus, len(p.neighbors))
		for i, n := range p.neighbors {
			status := n.status()
			_, status.Disabled = p.disabled.Get(n.Address)
			if status.Stale = time.Now().Before(n.staleUntil); p.streams[n] != nil {
				status.Cost, status.Synced = p.streams[n].describe().Cost, p.streams[n].synced
			}
			statuses[i] = status
		}
		return statuses, nil
	})
}
