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

	kindExceptions    = critical | 1
	kindLinkSignature = kind(2)
)

func appendLink(b []byte, link hlp.Link) []byte {
	return be.AppendUint32(be.AppendUint32(b, uint32(link.Provider)), uint32(link.Customer))
}

// SignedLSA returns the bytes that an LSA's signature covers.
func SignedLSA(link hlp.Link, lsa hlp.LSA) []byte {
	return appendUnsigned([]byte("HLP link"), link, lsa)
}

func appendUnsigned(b []byte, link hlp.Link, lsa hlp.LSA) []byte {
	b = be.AppendUint32(be.AppendUint64(appendLink(b, link), uint64(lsa.Sequence)), uint32(lsa.Cost))
	return appendPacked(append(b, flag(lsa.Scope == hlp.Cone, flagCone)|flag(lsa.NoTransit, flagNoTransit)), kindExceptions, lsa.Except)
}

func appendLSAs(p *packer, lsas []LinkLSA) {
	var withdrawn, value []byte
	for _, l := range lsas {
		if l.LSA == (hlp.LSA{}) {
			withdrawn = appendLink(withdrawn, l.Link)
			continue
		}
		value = appendPacked(appendUnsigned(value[:0], l.Link, l.LSA), kindLinkSignature, l.LSA.Signature)
		p.section(kindLink, value)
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
	lsa.NoTransit = flags&flagNoTransit != 0
	if flags&flagCone != 0 {
		lsa.Scope = hlp.Cone
	}
	c.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindExceptions:
			value.packed(&lsa.Except, asnSize*hlp.MaxExceptions)
		case kindLinkSignature:
			value.packed(&lsa.Signature, maxSection)
		default:
			return false
		}
		return true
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
