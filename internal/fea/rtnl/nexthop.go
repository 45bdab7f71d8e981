package rtnl

import (
	"errors"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// From linux/nexthop.h.
const (
	nhaResGroup        = 12
	nhaResGroupBuckets = 1
	nhaResGroupIdle    = 2
	groupTypeResilient = 1

	sizeofNhmsg  = 8
	nhProtocol   = 2 // the offset in struct nhmsg
	sizeofMember = 8
	memberWeight = 4 // the offset in struct nexthop_grp
)

// A resilient group of one bucket gives that bucket to its heaviest member, and hands it on at once
// when the member goes. The light member is therefore a backup that carries no traffic.
const (
	primaryWeight = 255
	backupWeight  = 1
)

// A Nexthop is a nexthop object: either a gateway, or a group of them.
type Nexthop struct {
	ID      schema.NexthopID
	Ours    bool
	Gateway rib.Gateway
	Group   Group
}

// A Group is the members of a group of nexthop objects. Unless they share the traffic, the second is the backup.
type Group struct {
	Members []Member
	Shared  bool
}

// A Member is a gateway's object in a group.
type Member struct {
	ID     schema.NexthopID
	Weight uint8 // if the group is shared
}

func nexthopHeader(family byte, flags uint32) []byte {
	return native.AppendUint32([]byte{family, 0, Protocol, 0}, flags)
}

// AddGateway creates the object for a gateway.
func (c *Conn) AddGateway(id schema.NexthopID, g rib.Gateway) error {
	c.begin(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_EXCL, nexthopHeader(family(g.Addr), unix.RTNH_F_ONLINK))
	c.attr32(unix.NHA_ID, uint32(id))
	c.attr32(unix.NHA_OIF, uint32(g.Interface))
	c.attr(unix.NHA_GATEWAY, g.Addr.AsSlice())
	return c.commitOne()
}

// AddGroup creates a group.
func (c *Conn) AddGroup(id schema.NexthopID, g Group) error {
	return c.group(unix.NLM_F_CREATE|unix.NLM_F_EXCL, id, g)
}

// ReplaceGroup changes a group's members, and so every route that uses it, in one step.
// Whether it is shared cannot change.
func (c *Conn) ReplaceGroup(id schema.NexthopID, g Group) error {
	return c.group(unix.NLM_F_REPLACE, id, g)
}

func (c *Conn) group(flags uint16, id schema.NexthopID, g Group) error {
	var members []byte
	for i, m := range g.Members {
		if !g.Shared {
			m.Weight = [...]uint8{primaryWeight, backupWeight}[i]
		}
		members = append(native.AppendUint32(members, uint32(m.ID)), m.Weight-1, 0, 0, 0)
	}
	c.begin(unix.RTM_NEWNEXTHOP, flags, nexthopHeader(unix.AF_UNSPEC, 0))
	c.attr32(unix.NHA_ID, uint32(id))
	c.attr(unix.NHA_GROUP, members)
	if !g.Shared {
		buckets := nl.NewRtAttr(nhaResGroupBuckets, nl.Uint16Attr(1)).Serialize()
		idle := nl.NewRtAttr(nhaResGroupIdle, nl.Uint32Attr(0)).Serialize()
		c.attr(unix.NHA_GROUP_TYPE, nl.Uint16Attr(groupTypeResilient))
		c.attr(nhaResGroup|unix.NLA_F_NESTED, append(buckets, idle...))
	}
	return c.commitOne()
}

// DeleteNexthop removes an object. No route may be using it: the kernel would walk its whole table to
// find them, while holding the lock on all network configuration.
func (c *Conn) DeleteNexthop(id schema.NexthopID) error {
	c.begin(unix.RTM_DELNEXTHOP, 0, make([]byte, sizeofNhmsg))
	c.attr32(unix.NHA_ID, uint32(id))
	if err := c.commitOne(); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil
}

// Nexthops returns all nexthop objects, ours or not. On a kernel that has no such thing, there are none.
func (c *Conn) Nexthops() (nexthops []Nexthop, err error) {
	err = dump(unix.RTM_GETNEXTHOP, make([]byte, sizeofNhmsg),
		func() { nexthops = nil },
		func(m []byte) { nexthops = append(nexthops, parseNexthop(m)) })
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	}
	return nexthops, err
}

func parseNexthop(m []byte) Nexthop {
	n := Nexthop{Ours: m[nhProtocol] == Protocol, Group: Group{Shared: true}} // the kernel does not name the default type
	for kind, value := range attributes(m[sizeofNhmsg:]) {
		switch kind {
		case unix.NHA_ID:
			n.ID = schema.NexthopID(number(value))
		case unix.NHA_OIF:
			n.Gateway.Interface = int(number(value))
		case unix.NHA_GATEWAY:
			n.Gateway.Addr = addr(value)
		case unix.NHA_GROUP: // the kernel keeps the members in our order
			for ; len(value) >= sizeofMember; value = value[sizeofMember:] {
				n.Group.Members = append(n.Group.Members, Member{schema.NexthopID(number(value[:memberWeight])), value[memberWeight] + 1})
			}
		case unix.NHA_GROUP_TYPE:
			n.Group.Shared = number(value) != groupTypeResilient
		}
	}
	return n
}
