package wire

import "hlpr/hlp"

const kindRecord kind = 1

const (
	recordHeader = 4 + 8 + 1
	flagMore     = 0x01
)

// A partialRecord collects a record that is too long for one section.
type partialRecord struct {
	origin   hlp.ASN
	sequence hlp.Sequence
	prefixes []byte
}

func appendRecords(p *packer, records []OriginRecord) {
	var value []byte
	for _, r := range records {
		prefixes, _ := r.Record.Prefixes.MarshalBinary() // it cannot fail
		for more := true; more; {
			n := min(len(prefixes), maxSection-recordHeader)
			var flags byte
			if more = n < len(prefixes); more {
				flags |= flagMore
			}
			value = be.AppendUint64(be.AppendUint32(value[:0], uint32(r.Origin)), uint64(r.Record.Sequence))
			value = append(append(value, flags), prefixes[:n]...)
			p.section(kindRecord, value)
			prefixes = prefixes[n:]
		}
	}
}

func (d *Decoder) readRecords(c *cursor, u *Update) {
	c.sections(func(k kind, value *cursor) bool {
		if k != kindRecord {
			return false
		}
		origin, sequence, flags := value.asn(), value.sequence(), value.uint8()
		p := &d.partial
		if p.origin != 0 && (p.origin != origin || p.sequence != sequence) {
			value.fail("the record of %v breaks off for one of %v", p.origin, origin)
		}
		*p = partialRecord{origin, sequence, append(p.prefixes, value.bytes(len(value.rest))...)}
		if flags&flagMore != 0 && len(p.prefixes) <= hlp.MaxPrefixesSize {
			return true
		}
		record := hlp.Record{Sequence: sequence}
		if err := record.Prefixes.UnmarshalBinary(p.prefixes); err != nil {
			value.fail("the record of %v: %w", origin, err)
		}
		u.Records, *p = append(u.Records, OriginRecord{origin, record}), partialRecord{}
		return true
	})
}
