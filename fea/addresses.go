package fea

import (
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/fea/internal/rtnl"
	"hlpr/rib"
)

// readInterfaces returns the names of the interfaces that work, by index, and their usable addresses.
func readInterfaces() (working map[int]string, addresses map[rib.Address]bool, err error) {
	var links []netlink.Link
	var addrs []netlink.Addr
	err = rtnl.Uninterrupted(func() (err error) {
		if links, err = netlink.LinkList(); err == nil {
			addrs, err = netlink.AddrList(nil, netlink.FAMILY_ALL)
		}
		return err
	})
	if err != nil {
		return nil, nil, err
	}

	working, addresses = map[int]string{}, map[rib.Address]bool{}
	for _, link := range links {
		const works = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
		if l := link.Attrs(); l.RawFlags&works == works {
			working[l.Index] = l.Name
		}
	}
	for _, a := range addrs {
		name, works := working[a.LinkIndex]
		if !works || a.IPNet == nil || a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0 {
			continue
		}
		subnet := a.IPNet
		if a.Peer != nil {
			subnet = a.Peer
		}
		addresses[rib.Address{Interface: a.LinkIndex, Name: name, Addr: prefixOf(a.IPNet).Addr(), Subnet: prefixOf(subnet).Masked()}] = true
	}
	return working, addresses, nil
}

func prefixOf(n *net.IPNet) netip.Prefix {
	addr, _ := netip.AddrFromSlice(n.IP)
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}
