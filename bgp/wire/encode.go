package wire

import (
	"errors"
	"fmt"
	"net/netip"

	"hlpr/bgp"
)

// The reasons why routes cannot be announced. Withdraw them instead, since the neighbor may hold older ones.
var (
	ErrTooLarge = errors.New("the attributes leave no room for a prefix in a message")
	ErrNextHop  = errors.New("the session cannot carry this next hop for this family")
)

// DefaultLocalPref goes to an internal neighbor with a route that has no LOCAL_PREF of its own.
const DefaultLocalPref = 100

// An Encoder writes the UPDATEs of one session, as whole messages. It is not for concurrent use.
type Encoder struct {
	session    Session
	attributes []byte // used again for each call
}

// NewEncoder returns an Encoder for a session.
func NewEncoder(s Session) *Encoder { return &Encoder{session: s} }

// AppendAnnounce adds to b as few messages as announce the prefixes, which must be valid and of one
// family. It sends the attributes as they are, except that only an internal neighbor gets LOCAL_PREF,
// and always does. With an error it returns b as it was.
func (e *Encoder) AppendAnnounce(b []byte, a Attributes, prefixes []netip.Prefix) ([]byte, error) {
	if len(prefixes) == 0 {
		return b, nil
	}
	family, v := FamilyOf(prefixes[0]), a.fields()
	if !e.session.Families.Has(family) {
		return b, fmt.Errorf("the session does not carry %v", family)
	}
	var space [40]byte
	var l layout
	if family == IPv6 || !v.NextHop.Is4() {
		if !v.NextHop.Is6() && !v.LinkLocal.IsValid() || family == IPv4 && !e.session.ExtendedNextHop {
			return b, ErrNextHop
		}
		l = layout{inside: kindReach, lead: append(appendNextHop6(append(family.appendAFI(space[:0]), safiUnicast), &v), 0)}
		v.NextHop = netip.Addr{}
	}
	if !v.HasLocalPref {
		v.LocalPref = DefaultLocalPref
	}
	v.HasLocalPref = e.session.Internal
	if !e.session.Internal {
		a = a.WithoutReflection()
	}
	e.attributes = appendAttributes(e.attributes[:0], a, &v, e.session.FourOctet)
	l.attributes = e.attributes

	for start := len(b); len(prefixes) > 0; {
		var taken int
		b, taken = l.appendMessage(b, family, prefixes)
		switch {
		case taken > 0:
			prefixes = prefixes[taken:]
		case FamilyOf(prefixes[0]) != family:
			return b[:start], errors.New("one announcement cannot mix families")
		default:
			return b[:start], ErrTooLarge
		}
	}
	return b, nil
}

// AppendWithdraw adds to b the messages that withdraw the prefixes, which must be valid. Each change of
// family starts a message. A family that the session does not carry is left out.
func (e *Encoder) AppendWithdraw(b []byte, prefixes []netip.Prefix) []byte {
	for len(prefixes) > 0 {
		taken := 1
		if family := FamilyOf(prefixes[0]); e.session.Families.Has(family) {
			b, taken = withdrawals[family].appendMessage(b, family, prefixes)
		}
		prefixes = prefixes[taken:]
	}
	return b
}

// AppendEndOfRIB adds to b the marker (RFC 4724) of each of the given families that the session carries.
func (e *Encoder) AppendEndOfRIB(b []byte, families Families) []byte {
	for family := range (families & e.session.Families).All() {
		b, _ = withdrawals[family].appendMessage(b, family, nil)
	}
	return b
}

// A layout is all of an UPDATE but its prefixes. They go into just one place (RFC 7606, 5.1): an
// attribute, which then comes first; else after the attributes; and without any, into the withdrawn routes.
type layout struct {
	inside     kind
	lead       []byte // the start of that attribute's value
	attributes []byte
}

var withdrawals = [...]layout{IPv4: {}, IPv6: {inside: kindUnreach, lead: []byte{0, byte(IPv6), safiUnicast}}}

// appendMessage adds one UPDATE with as many of the prefixes as fit, and returns their number.
func (l *layout) appendMessage(b []byte, family Families, prefixes []netip.Prefix) (_ []byte, taken int) {
	const lengths, longHeader = 4, 4
	room, size := bgp.MaxBGP4Size-bgp.HeaderSize-lengths-len(l.attributes), 0
	if l.inside != 0 {
		room -= longHeader + len(l.lead)
	}
	for ; taken < len(prefixes) && FamilyOf(prefixes[taken]) == family && size+prefixSize(prefixes[taken]) <= room; taken++ {
		size += prefixSize(prefixes[taken])
	}
	start := len(b)
	b = bgp.Message{Type: bgp.TypeUpdate}.Append(b)
	switch {
	case l.inside != 0:
		b = append(appendHeader(append(b, 0, 0, 0, 0), flagOptional, l.inside, len(l.lead)+size), l.lead...)
		b = append(appendPrefixes(b, prefixes[:taken]), l.attributes...)
		be.PutUint16(b[start+bgp.HeaderSize+2:], uint16(len(b)-start-bgp.HeaderSize-lengths))
	case len(l.attributes) > 0:
		b = append(be.AppendUint16(append(b, 0, 0), uint16(len(l.attributes))), l.attributes...)
		b = appendPrefixes(b, prefixes[:taken])
	default:
		b = append(appendPrefixes(be.AppendUint16(b, uint16(size)), prefixes[:taken]), 0, 0)
	}
	be.PutUint16(b[start+bgp.HeaderSize-3:], uint16(len(b)-start))
	return b, taken
}

func appendPrefixes(b []byte, prefixes []netip.Prefix) []byte {
	for _, p := range prefixes {
		b = AppendPrefix(b, p)
	}
	return b
}

// appendNextHop6 writes a length and IPv6 addresses. A link-local address without a global one follows ::.
func appendNextHop6(b []byte, v *Values) []byte {
	switch {
	case !v.LinkLocal.IsValid():
		return append16(append(b, 16), v.NextHop)
	case v.NextHop.Is6():
		return append16(append16(append(b, 32), v.NextHop), v.LinkLocal)
	}
	return append16(append16(append(b, 32), netip.IPv6Unspecified()), v.LinkLocal)
}
