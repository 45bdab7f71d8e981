package configs

import (
	"fmt"
	"net/netip"

	toml "hlpr/internal/configs/tomlfile"
)

func address(v any) (netip.Addr, error) {
	s, err := toml.String(v)
	if err != nil {
		return netip.Addr{}, err
	}
	addr, err := netip.ParseAddr(s)
	addr = addr.Unmap()
	linkLocal := addr.Is6() && addr.IsLinkLocalUnicast()
	switch {
	case err != nil:
		return addr, fmt.Errorf("%q is not an IP address, such as 192.0.2.1 or 2001:db8::1", s)
	case addr.IsUnspecified() || addr.IsMulticast():
		return addr, fmt.Errorf("%v is not the address of one host", addr)
	case linkLocal && addr.Zone() == "":
		return addr, fmt.Errorf(`a link-local address needs its interface, as in "%v%%eth0"`, addr)
	case !linkLocal && addr.Zone() != "":
		return addr, fmt.Errorf("only a link-local address takes an interface; write %q", addr.WithZone(""))
	}
	return addr, nil
}

func routerID(v any) (netip.Addr, error) {
	s, err := toml.String(v)
	if err != nil {
		return netip.Addr{}, err
	}
	id, err := netip.ParseAddr(s)
	if err != nil || !id.Is4() || id.IsUnspecified() {
		return id, fmt.Errorf("%q is not a router ID, which is written as an IPv4 address other than 0.0.0.0", s)
	}
	return id, nil
}
