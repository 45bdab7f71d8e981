package wire

import "hlpr/hlp"

const (
	kindASDown kind = iota + 1
	kindRoutes
)

const asnSize = 4

// appendFPVs writes each distinct FPV once, followed by all its destinations.
func appendFPVs(b []byte, fpvs []DestinationFPV, down []hlp.ASN) []byte {
	p := packer{out: b, kind: typeFPV}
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
		head = be.AppendUint16(appendASNs(head, fpv.Path.ASes()), 0) // no attributes
		p.list(kindRoutes, head, destinations[fpv], asnSize)
	}
	p.list(kindASDown, nil, appendASNs(nil, down), asnSize)
	return p.flush()
}

func appendASNs(b []byte, ases []hlp.ASN) []byte {
	for _, as := range ases {
		b = be.AppendUint32(b, uint32(as))
	}
	return b
}

func (d *Decoder) readFPVs(c *cursor, u *Update) {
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
	attributes := cursor{rest: c.bytes(int(c.uint16()))}
	if attributes.extensions(); attributes.err != nil {
		c.fail("attributes: %w", attributes.err)
	}
	return hlp.FPV{Cost: cost, Path: hlp.PathOf(path...)}
}
