package session

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/internal/procs/session/transport"
	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
)

var dialects = map[configs.Protocol]bgp.Dialect{configs.ProtocolHLP: bgp.HLP, configs.ProtocolBGP: bgp.BGP4}

// listening leaves BGP's port alone unless somebody could connect: it takes a privilege, and may be another daemon's.
func listening(c *configs.Config) (transport.Listening, error) {
	l := transport.Listening{Ports: map[bgp.Dialect]uint16{}, Passwords: map[netip.Addr]string{}}
	for protocol, dialect := range dialects {
		if port := c.SessionsOf(protocol).Port; port != 0 && (protocol != configs.ProtocolBGP || c.Speaks(protocol)) {
			l.Ports[dialect] = port
		}
	}
	for _, n := range c.Neighbors {
		if n.PasswordFile == "" {
			continue
		}
		password, err := readPassword(n.PasswordFile)
		if err != nil {
			return l, fmt.Errorf("neighbor %v: password_file: %w", n.Address, err)
		}
		l.Passwords[n.Address] = password
	}
	return l, nil
}

func readPassword(path string) (string, error) {
	text, err := textfile.ReadWithin(inputfile.Password, path)
	if err != nil {
		return "", err
	}
	text = strings.TrimRight(text, "\n")
	if text == "" || len(text) > transport.MaxPassword || strings.Contains(text, "\n") {
		return "", fmt.Errorf("%s must hold one line of 1 to %d bytes", path, transport.MaxPassword)
	}
	return text, nil
}

func (p *process) checkConfig(c *configs.Config) error {
	l, err := listening(c)
	if err != nil {
		return err
	}
	return p.transport.Check(l)
}

// configure applies a configuration, disturbing only the sessions that it must.
func (p *process) configure(c *configs.Config) error {
	l, err := listening(c)
	if err != nil {
		return err
	}
	if err := p.transport.Listen(l); err != nil {
		return err
	}
	p.config = c
	p.configureBGP()
	p.configureHLP()

	listed := make(map[netip.Addr]bool, len(c.Neighbors))
	for _, config := range c.Neighbors {
		listed[config.Address] = true
		p.setPeer(config, l.Passwords[config.Address])
	}
	for addr, n := range p.peers {
		if !listed[addr] {
			p.remove(n, bgp.Notify(bgp.Deconfigured, "this neighbor has been removed"))
		}
	}
	return nil
}

// setPeer adds a neighbor, changes it, or replaces it.
func (p *process) setPeer(c configs.Neighbor, password string) {
	n := p.peers[c.Address]
	switch {
	case n == nil:
		p.add(c, password)
	case needsReset(n.Neighbor, c) || n.password != password:
		p.remove(n, bgp.Notify(bgp.Reconfigured, "the session's settings have changed"))
		p.add(c, password)
	case n.Neighbor != c:
		if n.Limits != c.Limits {
			p.endHold(n)
		}
		n.Neighbor = c
		p.introduce(n)
	}
}

// needsReset reports whether two configurations of a neighbor differ in more than a running session can take.
func needsReset(old, next configs.Neighbor) bool {
	old.Description, old.IndirectPeering, old.Arrangement, old.OtherAddress = next.Description, next.IndirectPeering, next.Arrangement, next.OtherAddress
	old.Cost, old.MinCost, old.MaxCost = next.Cost, next.MinCost, next.MaxCost
	old.Backup, old.MED, old.AcceptExceptions = next.Backup, next.MED, next.AcceptExceptions
	old.Stub, old.Limits, old.Weight, old.ASSet = next.Stub, next.Limits, next.Weight, next.ASSet
	return old != next
}

func (p *process) add(c configs.Neighbor, password string) {
	n := p.newPeer(c, password)
	p.peers[c.Address] = n
	p.links.add(n)
	p.introduce(n)
}

// introduce gives a neighbor's settings to its speaker, unless a predecessor is still leaving.
func (p *process) introduce(n *peer) {
	switch {
	case p.leaving[n.Address]:
		return
	case n.Protocol == configs.ProtocolBGP:
		n.speaker = p.bgp.Speaker
		p.bgp.SetPeer(time.Now(), n.Address, bgpPeerConfig(n.Neighbor))
	default:
		n.speaker = p.hlp.Speaker
		p.hlp.SetPeer(time.Now(), n.Address, hlpPeerConfig(n.Neighbor))
	}
	p.unsure.Join(n)
}

// remove ends a neighbor for good.
func (p *process) remove(n *peer, why error) {
	n.machine.Remove(why)
	if n.conn != nil {
		n.record("is down", why.Error())
	}
	if n.speaker != nil {
		n.speaker.Remove(n.Address)
		p.leaving[n.Address] = true
	}
	n.speaker, n.conn = nil, nil
	p.endHold(n)
	p.links.remove(n)
	delete(p.peers, n.Address)
}

type droppedRows struct {
	of        netip.Addr
	delivered func() bool
}

// releaseAddresses lets a successor start once decision has dropped the old routes. It would take them for
// the successor's, and so a former provider's table for a customer's.
func (p *process) releaseAddresses() {
	p.dropped = slices.DeleteFunc(p.dropped, func(rows droppedRows) bool {
		if !rows.delivered() {
			return false
		}
		delete(p.leaving, rows.of)
		if successor := p.peers[rows.of]; successor != nil {
			p.introduce(successor)
		}
		return true
	})
}
