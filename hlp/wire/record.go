package wire

import (
	"math"

	"hlpr/hlp"
)

const kindRecord kind = 1

// A record's content is the length of its sections, those sections, and its prefixes.
const (
	kindAnycast kind = iota + 1
	kindProviders
	kindKeys
	kindCertificate
	kindRecordSignature
)

const (
	recordHeader = 4 + 8 + 1
	flagMore     = 0x01
	maxContent   = 2 + math.MaxUint16 + hlp.MaxPrefixesSize
)

// A partialRecord collects a record that is too long for one section.
type partialRecord struct {
	origin   hlp.ASN
	sequence hlp.Sequence
	content  []byte
}

// SignedRecord returns the bytes that a record's signature covers. They include the chain, or
// anybody who may certify could give the record one that is about to expire.
func SignedRecord(origin hlp.ASN, r hlp.Record) []byte {
	b := be.AppendUint64(be.AppendUint32([]byte("HLP record"), uint32(origin)), uint64(r.Sequence))
	return appendContent(b, hlp.Record{Statement: r.Statement, Chain: r.Chain})
}

func appendContent(b []byte, r hlp.Record) []byte {
	sections := appendPacked(appendPacked(nil, kindAnycast, r.Anycast), kindProviders, r.Providers)
	var keys []byte
	for key := range r.Keys.All() {
		keys = append(keys, key[:]...)
	}
	if keys != nil {
		sections = appendSection(sections, kindKeys, keys)
	}
	for certificate := range r.Chain.All() {
		sections = appendSection(sections, kindCertificate, []byte(certificate))
	}
	sections = appendPacked(sections, kindRecordSignature, r.Signature)
	prefixes, _ := r.Prefixes.MarshalBinary() // it cannot fail
	return append(append(be.AppendUint16(b, uint16(len(sections))), sections...), prefixes...)
}

func appendRecords(p *packer, records []OriginRecord) {
	var value []byte
	for _, r := range records {
		for content := appendContent(nil, r.Record); len(content) > 0; {
			n := min(len(content), maxSection-recordHeader)
			value = be.AppendUint64(be.AppendUint32(value[:0], uint32(r.Origin)), uint64(r.Record.Sequence))
			value = append(append(value, flag(n < len(content), flagMore)), content[:n]...)
			p.section(kindRecord, value)
			content = content[n:]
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
		*p = partialRecord{origin, sequence, append(p.content, value.bytes(len(value.rest))...)}
		if flags&flagMore != 0 && len(p.content) <= maxContent {
			return true
		}
		content := cursor{rest: p.content}
		record := content.record()
		record.Sequence = sequence
		if content.err != nil {
			value.fail("the record of %v: %w", origin, content.err)
		}
		u.Records, *p = append(u.Records, OriginRecord{origin, record}), partialRecord{}
		return true
	})
}

func (c *cursor) record() (r hlp.Record) {
	var chain []hlp.Certificate
	sections := cursor{rest: c.bytes(int(c.uint16()))}
	sections.sections(func(k kind, value *cursor) bool {
		switch k {
		case kindAnycast:
			value.packed(&r.Anycast, hlp.MaxAnycastSize)
		case kindProviders:
			value.packed(&r.Providers, asnSize*hlp.MaxProviders)
		case kindKeys:
			r.Keys = value.keys()
		case kindCertificate:
			chain = append(chain, hlp.Certificate(value.rest))
			if len(chain) > hlp.MaxChain || len(value.rest) > hlp.MaxCertificateSize {
				value.fail("a chain holds up to %d certificates of up to %d bytes", hlp.MaxChain, hlp.MaxCertificateSize)
			}
			value.rest = nil
		case kindRecordSignature:
			value.packed(&r.Signature, maxSection)
		default:
			return false
		}
		return true
	})
	r.Chain = hlp.ListOf(chain...)
	if sections.err != nil {
		c.fail("%w", sections.err)
	} else if err := r.Prefixes.UnmarshalBinary(c.rest); err != nil {
		c.fail("%w", err)
	}
	return r
}

func (c *cursor) keys() hlp.List[hlp.Key] {
	var keys []hlp.Key
	for c.more() {
		keys = append(keys, hlp.Key(c.bytes(len(hlp.Key{}))))
		if len(keys) > hlp.MaxKeys {
			c.fail("a record holds up to %d keys", hlp.MaxKeys)
		}
	}
	return hlp.ListOf(keys...)
}
