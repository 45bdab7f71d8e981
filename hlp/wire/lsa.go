package wire

import "hlpr/hlp"

const (
	kindWithdrawnLinks kind = iota + 1
	kindLink
)

const (
	linkSize = 8
	flagCone = 0x01
)

func appendLink(b []byte, link hlp.Link) []byte {
	return be.AppendUint32(be.AppendUint32(b, uint32(link.Provider)), uint32(link.Customer))
}

func appendLSAs(b []byte, lsas []LinkLSA) []byte {
	p := packer{out: b, kind: typeLSA}
	var withdrawn, value []byte
	for _, l := range lsas {
		if l.LSA == (hlp.LSA{}) {
			withdrawn = appendLink(withdrawn, l.Link)
			continue
		}
		var flags byte
		if l.LSA.Scope == hlp.Cone {
			flags |= flagCone
		}
		value = be.AppendUint64(appendLink(value[:0], l.Link), uint64(l.LSA.Sequence))
		value = append(be.AppendUint32(value, uint32(l.LSA.Cost)), flags)
		p.section(kindLink, value)
	}
	p.list(kindWithdrawnLinks, nil, withdrawn, linkSize)
	return p.flush()
}

func (d *Decoder) readLSAs(c *cursor, u *Update) {
	if d.relation == hlp.Peer {
		c.fail("LSAs do not cross a peering link")
	}
	c.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindWithdrawnLinks:
			for value.more() {
				u.LSAs = append(u.LSAs, LinkLSA{Link: value.link()})
			}
		case kindLink:
			u.LSAs = append(u.LSAs, LinkLSA{value.link(), value.lsa()})
			value.extensions()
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
	if c.uint8()&flagCone != 0 {
		lsa.Scope = hlp.Cone
	}
	return lsa
}

func (c *cursor) sequence() hlp.Sequence {
	s := hlp.Sequence(c.uint64())
	if s == 0 {
		c.fail("sequence number 0 is reserved")
	}
	return s
}
