package rtnl

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hlpr/internal/rib/nexthop"
)

// works are the flags of an interface that can carry packets.
const works = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP

// The offsets of fields in struct ifinfomsg and struct ifaddrmsg.
const (
	ifIndex      = 4 // in both
	ifiFlags     = 8
	ifaPrefixLen = 1
	ifaFlags     = 2
)

// AllInterfaces is the index that selects every interface.
const AllInterfaces = 0

// An Interface is one that works, with its usable addresses.
type Interface struct {
	Name      string
	Addresses []nexthop.Address
}

// Interfaces returns the interface with an index if it works, or all that do.
func Interfaces(index int) (map[int]*Interface, error) {
	links, err := readLinks(index)
	if err != nil {
		return nil, err
	}
	working := map[int]*Interface{}
	for _, link := range links {
		if l := link.Attrs(); l.RawFlags&works == works {
			working[l.Index] = &Interface{Name: l.Name}
		}
	}
	if len(working) == 0 {
		return working, nil
	}
	for _, family := range []byte{unix.AF_INET, unix.AF_INET6} {
		addresses, err := readAddresses(family, index)
		if err != nil && !errors.Is(err, unix.ENODEV) { // it has just gone, and we will hear of that
			return nil, err
		}
		for _, a := range addresses {
			if i := working[a.Interface]; i != nil {
				a.Name = i.Name
				i.Addresses = append(i.Addresses, a)
			}
		}
	}
	return working, nil
}

func readLinks(index int) (links []netlink.Link, err error) {
	if index == AllInterfaces {
		err = uninterrupted(func() (err error) {
			links, err = netlink.LinkList()
			return err
		})
		return links, err
	}
	link, err := netlink.LinkByIndex(index)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return nil, nil
	}
	return []netlink.Link{link}, err
}

func readAddresses(family byte, index int) (addresses []nexthop.Address, err error) {
	const unusable = unix.IFA_F_TENTATIVE | unix.IFA_F_DADFAILED
	header := native.AppendUint32([]byte{family, 0, 0, 0}, uint32(index))
	err = dump(unix.RTM_GETADDR, header, func() { addresses = nil }, func(m []byte) {
		if a := parseAddress(m); m[0] == family && a.Subnet.IsValid() && m[ifaFlags]&unusable == 0 {
			addresses = append(addresses, a)
		}
	})
	return addresses, err
}

func parseAddress(m []byte) nexthop.Address {
	var local, far netip.Addr // they differ on a point-to-point link
	for kind, value := range attributes(m[unix.SizeofIfAddrmsg:]) {
		switch kind {
		case unix.IFA_LOCAL:
			local = addr(value)
		case unix.IFA_ADDRESS:
			far = addr(value)
		}
	}
	subnet := netip.PrefixFrom(cmp.Or(far, local), int(m[ifaPrefixLen])).Masked()
	return nexthop.Address{Interface: int(native.Uint32(m[ifIndex:])), Addr: cmp.Or(local, far), Subnet: subnet}
}
