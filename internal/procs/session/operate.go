package session

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/session/neighbor"
)

// operate serves the methods that act on the neighbors with an address or an AS number.
func (p *process) operate(method bus.Order[schema.NeighborOrder, []netip.Addr], act func(n *peer, message string) error) {
	bus.Handle(p.node, method, func(order schema.NeighborOrder) (affected []netip.Addr, _ error) {
		name := order.Neighbor
		addr, _ := netip.ParseAddr(name)
		asn, _ := hlp.ParseASN(name)
		for _, c := range p.config.Neighbors {
			if c.Address != addr.Unmap() && c.ASN != asn {
				continue
			}
			n := p.peers[c.Address]
			if err := act(n, order.Message); err != nil {
				return nil, err
			}
			affected = append(affected, n.Address)
			p.unsure.Join(n)
		}
		if affected == nil {
			return nil, fmt.Errorf("no neighbor has the address or AS number %q", name)
		}
		return affected, nil
	})
}

// interrupt ends the session, and any graceful restart.
func (n *peer) interrupt(why error) {
	n.machine.Stop(why)
	if n.speaker != nil {
		n.speaker.Forget(n.Address)
	}
}

func (p *process) serveOperator() {
	p.operate(schema.DisableNeighbor, func(n *peer, message string) error {
		p.disabled.Set(n.Address, bus.None{})
		n.interrupt(bgp.Notify(bgp.Shutdown, "%s", cmp.Or(message, "disabled by the operator")))
		return nil
	})
	p.operate(schema.EnableNeighbor, func(n *peer, _ string) error {
		p.disabled.Delete(n.Address)
		p.endHold(n)
		return nil
	})
	p.operate(schema.ResetNeighbor, func(n *peer, message string) error {
		p.endHold(n)
		n.interrupt(bgp.Notify(bgp.Reset, "%s", cmp.Or(message, "reset by the operator")))
		return nil
	})
	p.operate(schema.RefreshNeighbor, func(n *peer, _ string) error { return p.bgp.AskAgain(n.Address) })
	bus.Handle(p.node, schema.CloseSessions, func(bus.None) (bus.None, error) {
		p.closed = true
		bus.SetMembers(p.disabled, nil)
		for _, n := range p.peers {
			n.interrupt(bgp.Notify(bgp.Shutdown, "the router is shutting down"))
		}
		return bus.None{}, nil
	})
	bus.Handle(p.node, schema.ResumeSessions, func(bus.None) (bus.None, error) {
		p.closed = false
		for _, n := range p.peers {
			p.unsure.Join(n)
		}
		return bus.None{}, nil
	})
	bus.Handle(p.node, schema.Neighbors, func(bus.None) ([]schema.NeighborStatus, error) {
		statuses := make([]schema.NeighborStatus, len(p.config.Neighbors))
		for i, c := range p.config.Neighbors {
			statuses[i] = p.peers[c.Address].describe()
		}
		return statuses, nil
	})
}

func (n *peer) describe() schema.NeighborStatus {
	var s neighbor.Status
	if n.speaker != nil {
		s = n.speaker.Status(time.Now(), n.Address)
	}
	machine := n.machine.Status()
	status := schema.NeighborStatus{
		Address: n.Address, ASN: n.ASN, Relation: n.RelationName(), Protocol: string(n.Protocol), Description: n.Description, Interface: n.linkName,
		ID: machine.ID, State: machine.State.String(), Since: machine.Since, Flaps: machine.Flaps, LastError: machine.LastError,
		Stale: s.Stale, Cost: s.Cost, Synced: s.Synced, Prefixes: s.Prefixes, Faults: s.Faults,
		Received: schema.Counts(s.Received), Sent: schema.Counts(s.Sent),
	}
	_, status.Disabled = n.process.disabled.Get(n.Address)
	if s.Lacks6 {
		status.Lacks = "IPv6"
	}
	return status
}
