package wire

import "hlpr/hlp"

const (
	kindASDown kind = iota + 1
	kindRoutes
)

const asnSize = 4

// appendFPVs writes each distinct FPV once, followed by all its destinations.
func appendFPVs(p *packer, fpvs []DestinationFPV, down []hlp.ASN) {
	var order []hlp.FPV
	destinations := map[hlp.FPV][]byte{}
	for _, f := range fpvs {
		list, seen := destinations[f.FPV]
		if !seen {
			order = append(order, f.FPV)
		}
		destinations[f.FPV] = be.AppendUint32(list, uint32(f.Destination))
	}
	for _, fpv := range order {
		head := append(be.AppendUint32(nil, uint32(fpv.Cost)), byte(fpv.Path.Len()))
		attributes := appendAttributes(nil, fpv.Marks.Get())
		head = append(be.AppendUint16(appendASNs(head, fpv.Path.ASes()), uint16(len(attributes))), attributes...)
		p.list(kindRoutes, head, destinations[fpv], asnSize)
	}
	p.list(kindASDown, nil, appendASNs(nil, down), asnSize)
}

func appendASNs(b []byte, ases []hlp.ASN) []byte {
	for _, as := range ases {
		b = be.AppendUint32(b, uint32(as))
	}
	return b
}

func (d *Decoder) readFPVs(c *cursor, u *Update) {
	if d.relation == hlp.Internal && u.Subject == (Subject{}) {
		c.fail("an internal neighbor must say whose routes these are")
	}
	c.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindASDown:
			for value.more() {
				u.ASDown = append(u.ASDown, value.asn())
			}
		case kindRoutes:
			for fpv := d.readFPV(value); value.more(); {
				u.FPVs = append(u.FPVs, DestinationFPV{value.asn(), fpv})
			}
		default:
			return false
		}
		return true
	})
}

func (d *Decoder) readFPV(c *cursor) hlp.FPV {
	cost := hlp.Cost(c.uint32())
	path := make([]hlp.ASN, c.uint8())
	for i := range path {
		path[i] = c.asn()
	}
	if d.relation == hlp.Peer && cost != hlp.Infinite && (len(path) == 0 || path[0] != d.neighbor) {
		c.fail("the path %v of a peer's route must start with that peer, %v", path, d.neighbor)
	}
	if d.relation == hlp.Customer && len(path) > 0 && (len(path) == 1 || path[0] != d.neighbor) {
		c.fail("the path %v of a route that a customer passes on must be that customer, %v, and then its peer", path, d.neighbor)
	}
	attributes := cursor{rest: c.bytes(int(c.uint16()))}
	marks := d.readAttributes(&attributes).Marks()
	if attributes.err != nil {
		c.fail("attributes: %w", attributes.err)
	}
	if cost == hlp.Infinite {
		return hlp.NoRoute
	}
	return hlp.FPV{Cost: cost, Path: hlp.PathOf(path...), Marks: marks}
}
