package wire

import (
	"hlpr/bgp"
	"hlpr/hlp"
)

// An Update is news for a neighbor. On the wire it may take several messages; each decodes to an
// Update of its own.
type Update struct {
	Terms   *Terms
	LSAs    []LinkLSA
	Records []OriginRecord
	FPVs    []DestinationFPV
	ASDown  []hlp.ASN // destinations whose FPV is withdrawn
	End     bool      // the sender's first transfer is complete

	// These are for internal sessions.
	Subject   Subject
	Member    *hlp.Member    // without its statement, which is a record
	Adjacency *hlp.Adjacency // of the subject, without its next hops; the zero Adjacency if it is down
}

// A LinkLSA is the new state of a link. The zero LSA withdraws it.
type LinkLSA struct {
	Link hlp.Link
	LSA  hlp.LSA
}

// An OriginRecord is an entry of the prefix map.
type OriginRecord struct {
	Origin hlp.ASN
	Record hlp.Record
}

// A DestinationFPV is a route.
type DestinationFPV struct {
	Destination hlp.ASN
	FPV         hlp.FPV
}

// Append adds the update's messages to b.
func (u *Update) Append(b []byte) []byte {
	if u.Terms != nil {
		b = bgp.Message{Type: typeTerms, Body: u.Terms.append(nil)}.Append(b)
	}
	p := &packer{out: b, subject: u.Subject}
	appendLSAs(p.begin(typeLSA), u.LSAs)
	appendRecords(p.begin(typeMap), u.Records)
	appendFPVs(p.begin(typeFPV), u.FPVs, u.ASDown)
	u.appendGroup(p.begin(typeGroup))
	b = p.flush()
	if u.End {
		b = bgp.Message{Type: typeEnd}.Append(b)
	}
	return b
}

// A Decoder decodes the messages of one established session.
type Decoder struct {
	neighbor hlp.ASN
	relation hlp.Relation
	partial  partialRecord
}

// NewDecoder returns a decoder for a neighbor, which is relation to us.
func NewDecoder(neighbor hlp.ASN, relation hlp.Relation) *Decoder {
	return &Decoder{neighbor: neighbor, relation: relation}
}

// Pending reports whether the decoder holds part of a record, whose rest is yet to come.
func (d *Decoder) Pending() bool { return len(d.partial.content) > 0 }

// Decode decodes one message. If any part of it is bad, none of it is returned.
func (d *Decoder) Decode(m bgp.Message) (Update, *bgp.Notification) {
	var name string
	c := &cursor{rest: m.Body}
	u := Update{Subject: d.readSubject(c)}
	switch m.Type {
	case typeTerms:
		name, u.Terms = "TERMS", new(c.terms())
	case typeLSA:
		name = "LSA"
		d.readLSAs(c, &u)
	case typeMap:
		name = "MAP"
		d.readRecords(c, &u)
	case typeFPV:
		name = "FPV"
		d.readFPVs(c, &u)
	case typeGroup:
		name = "GROUP"
		d.readGroup(c, &u)
	case typeEnd:
		name, u.End = "END", true
		c.extensions()
	default:
		return Update{}, bgp.Notify(bgp.BadType, "HLP has no message of type %d", m.Type)
	}
	if c.err != nil {
		return Update{}, bgp.Notify(bgp.MalformedUpdate, "%s: %v", name, c.err)
	}
	return u, nil
}
