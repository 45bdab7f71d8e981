package routing

import "net/netip"

// Routable reports whether packets to p can be forwarded between networks.
func Routable(p netip.Prefix) bool {
	a := p.Addr()
	return !a.IsLoopback() && !a.IsMulticast() && !a.IsLinkLocalUnicast() && !a.Is4In6()
}
