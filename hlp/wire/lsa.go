package wire

import "hlpr/hlp"

const (
	kindWithdrawnLinks kind = iota + 1
	kindLink
)

const (
	linkSize      = 8
	flagCone      = 0x01
	flagNoTransit = 0x02

	kindExceptions = critical | 1
)

func appendLink(b []byte, link hlp.Link) []byte {
	return be.AppendUint32(be.AppendUint32(b, uint32(link.Provider)), uint32(link.Customer))
}

func appendLSAs(p *packer, lsas []LinkLSA) {
	var withdrawn, value []byte
	for _, l := range lsas {
		if l.LSA == (hlp.LSA{}) {
			withdrawn = appendLink(withdrawn, l.Link)
			continue
		}
		flags := flag(l.LSA.Scope == hlp.Cone, flagCone) | flag(l.LSA.NoTransit, flagNoTransit)
		value = be.AppendUint64(appendLink(value[:0], l.Link), uint64(l.LSA.Sequence))
		value = append(be.AppendUint32(value, uint32(l.LSA.Cost)), flags)
		p.section(kindLink, appendPacked(value, kindExceptions, l.LSA.Except))
	}
	p.list(kindWithdrawnLinks, nil, withdrawn, linkSize)
}

func (d *Decoder) readLSAs(c *cursor, u *Update) {
	if d.relation == hlp.Peer {
		c.fail("LSAs do not cross a peering link")
	} else if d.relation == hlp.Internal && !u.Subject.Exit.IsValid() {
		c.fail("an internal neighbor must say who sent it these")
	}
	c.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindWithdrawnLinks:
			for value.more() {
				u.LSAs = append(u.LSAs, LinkLSA{Link: value.link()})
			}
		case kindLink:
			u.LSAs = append(u.LSAs, LinkLSA{value.link(), value.lsa()})
		default:
			return false
		}
		return true
	})
}

func (c *cursor) link() hlp.Link {
	link := hlp.Link{Provider: c.asn(), Customer: c.asn()}
	if link.Provider == link.Customer {
		c.fail("%v cannot be its own provider", link.Provider)
	}
	return link
}

func (c *cursor) lsa() hlp.LSA {
	lsa := hlp.LSA{Sequence: c.sequence(), Cost: hlp.Cost(c.uint32())}
	if lsa.Cost == 0 || lsa.Cost > hlp.MaxLinkCost && lsa.Cost != hlp.Infinite {
		c.fail("a link cannot cost %v", lsa.Cost)
	}
	flags := c.uint8()
	if lsa.NoTransit = flags&flagNoTransit != 0; flags&flagCone != 0 {
		lsa.Scope = hlp.Cone
	}
	c.sections(func(k kind, value *cursor) bool {
		if k == kindExceptions {
			value.packed(&lsa.Except, 4*hlp.MaxExceptions)
		}
		return k == kindExceptions
	})
	return lsa
}

func (c *cursor) sequence() hlp.Sequence {
	s := hlp.Sequence(c.uint64())
	if s == 0 {
		c.fail("sequence number 0 is reserved")
	}
	return s
}
