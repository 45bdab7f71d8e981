package wire

import (
	"net/netip"

	"hlpr/hlp"
)

// On an internal session a router relays what its external neighbors say, and what it tells them. It uses
// the ordinary messages, each with a first section that says whose news it is.

// A Subject is what an internal neighbor's update is about. One field is set, or none.
type Subject struct {
	Exit netip.Addr // what that external neighbor of the sender has said
	// Class is what the sender tells that class of neighbor. With Mates it is the sender's own prefixes.
	Class hlp.Audience
}

// SubjectOf returns the subject under which the FPVs for a recipient go to internal neighbors, if they do.
func SubjectOf(to hlp.Recipient) (_ Subject, relayed bool) {
	if to.Class == hlp.Mates {
		return Subject{Exit: to.Neighbor}, true
	}
	return Subject{Class: to.Class}, to.Class != 0
}

const (
	kindAboutExit  = critical | 0x7e
	kindAboutClass = critical | 0x7f

	kindMember    kind = 1
	kindAdjacency kind = 2
	kindExitDown  kind = 3

	// maxSubject leaves room for an address, with the name of its interface.
	maxSubject = sectionHeader + 64

	// memberHead is what comes before a member's followers.
	memberHead = 4 + 4 + 2 + 4 + 1

	flagIndirect = 0x01
	flagSibling  = 0x02
	flagBackup   = 0x04
	flagHeld     = 0x08
	flagStub     = 0x10
)

func (s Subject) append(b []byte) []byte {
	if s.Class != 0 {
		return appendSection(b, kindAboutClass, []byte{byte(s.Class)})
	}
	return appendPacked(b, kindAboutExit, s.Exit)
}

func (d *Decoder) readSubject(c *cursor) (s Subject) {
	if d.relation != hlp.Internal || !c.more() || kind(c.rest[0]) < kindAboutExit {
		return s
	}
	k := kind(c.uint8())
	value := cursor{rest: c.bytes(int(c.uint16()))}
	if k == kindAboutClass {
		s.Class = hlp.Audience(value.uint8())
	} else {
		value.packed(&s.Exit, maxSubject-sectionHeader)
	}
	if oneClass := s.Class <= hlp.Mates && s.Class&(s.Class-1) == 0; value.err != nil || value.more() || s == (Subject{}) || !oneClass {
		c.fail("the subject is malformed")
	}
	return s
}

func (u *Update) appendGroup(p *packer) {
	if m := u.Member; m != nil {
		value := be.AppendUint16(append(m.ID.AsSlice(), m.Leader.AsSlice()...), m.Routers)
		value = append(be.AppendUint32(value, uint32(m.Threshold)), flag(m.Scope == hlp.Cone, flagCone))
		followers, _ := m.Followers.MarshalBinary() // it cannot fail
		p.section(kindMember, append(value, followers...))
	}
	if adj := u.Adjacency; adj != nil && *adj == (hlp.Adjacency{}) {
		p.section(kindExitDown, nil)
	} else if adj != nil {
		flags := flag(adj.Indirect, flagIndirect) | flag(adj.Sibling, flagSibling) | flag(adj.Backup, flagBackup) |
			flag(adj.Held, flagHeld) | flag(adj.Stub, flagStub)
		value := append(be.AppendUint32(nil, uint32(adj.ASN)), byte(adj.Relation), flags)
		value = be.AppendUint32(be.AppendUint32(value, uint32(adj.Cost)), adj.MED)
		p.section(kindAdjacency, appendASNs(value, adj.Except.ASes()))
	}
}

func (d *Decoder) readGroup(c *cursor, u *Update) {
	if d.relation != hlp.Internal {
		c.fail("it is only for an internal session")
	}
	c.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindMember:
			u.Member = new(value.member())
		case kindAdjacency:
			u.Adjacency = new(value.adjacency())
		case kindExitDown:
			u.Adjacency = &hlp.Adjacency{}
		default:
			return false
		}
		return true
	})
	if u.Adjacency != nil && !u.Subject.Exit.IsValid() {
		c.fail("an exit needs its address")
	}
}

func (c *cursor) member() hlp.Member {
	m := hlp.Member{ID: c.routerID(), Leader: c.routerID(), Routers: c.uint16(), Threshold: hlp.Threshold(c.uint32())}
	if c.uint8()&flagCone != 0 {
		m.Scope = hlp.Cone
	}
	c.packed(&m.Followers, maxSection-memberHead)
	return m
}

func (c *cursor) routerID() netip.Addr { return netip.AddrFrom4([4]byte(c.bytes(4))) }

func (c *cursor) adjacency() hlp.Adjacency {
	adj := hlp.Adjacency{ASN: c.asn(), Relation: hlp.Relation(c.uint8())}
	if adj.Relation < hlp.Customer || adj.Relation > hlp.Provider {
		c.fail("an exit cannot lead to a neighbor that is %v", adj.Relation)
	}
	flags := c.uint8()
	adj.Indirect, adj.Sibling, adj.Backup, adj.Held = flags&flagIndirect != 0, flags&flagSibling != 0, flags&flagBackup != 0, flags&flagHeld != 0
	adj.Stub, adj.Cost, adj.MED = flags&flagStub != 0, c.linkCost(), c.uint32()
	c.packed(&adj.Except, 4*hlp.MaxExceptions)
	return adj
}
