package probe

import (
	"fmt"
	"net/netip"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/rib"
)

// links are our addresses, from which echoes are sent.
type links struct {
	rib.Connected
	ours map[netip.Addr]bool
}

// plan returns a round's attempts through one neighbor.
func (l links) plan(c configs.Probe, neighbor netip.Addr, adj hlp.Adjacency) (attempts []attempt) {
	for _, target := range c.Targets {
		a := attempt{neighbor: neighbor, iface: adj.Interface, nextHop: adj.NextHop6}
		a.Target = target
		if target.Is4() {
			a.nextHop = adj.NextHop4
		}
		if a.nextHop.IsValid() {
			a.source, a.fault = l.source(c.Source, a.iface, a.nextHop)
		} else {
			a.fault = fmt.Errorf("the neighbor has no %s next hop", familyOf(target))
		}
		attempts = append(attempts, a)
	}
	return attempts
}

func (l links) source(configured []netip.Addr, iface int, nextHop netip.Addr) (netip.Addr, error) {
	for _, addr := range configured {
		if addr.Is4() != nextHop.Is4() {
			continue
		} else if !l.ours[addr] {
			return addr, fmt.Errorf("the source %v is not an address of this router", addr)
		}
		return addr, nil
	}
	if ours, found := l.Toward(nextHop); found && ours.Interface == iface && ours.Addr.IsGlobalUnicast() {
		return ours.Addr, nil
	}
	v4, addr := l.NextHops(iface)
	if nextHop.Is4() {
		addr = v4
	}
	if !addr.IsGlobalUnicast() {
		return addr, fmt.Errorf("the link has no %s address that a target could answer; set source under [probe]", familyOf(nextHop))
	}
	return addr, nil
}

func familyOf(addr netip.Addr) string {
	if addr.Is4() {
		return "IPv4"
	}
	return "IPv6"
}
