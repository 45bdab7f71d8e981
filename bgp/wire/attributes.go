package wire

import (
	"iter"
	"math/bits"
	"net/netip"

	"hlpr/internal/routing"
)

// Attributes are the path attributes of a route. Equal attributes are equal values, and nothing
// changes one; to edit, see [Values]. The zero Attributes stands for no route, and its methods
// return zero values.
type Attributes struct {
	// packed holds, in order:
	//   - a byte of fields, which says which are present;
	//   - a byte with Values.Partial in its high half, and the origin in its low half;
	//   - the fields;
	//   - the path's segments, with ASes of four bytes, and a zero;
	//   - the unknown attributes, ORIGINATOR_ID and CLUSTER_LIST by rising kind, each a kind, two bytes of length and a value, and a zero;
	//   - the binary form of routing.Communities.
	packed string
}

// A field is a part of fixed size.
type field uint8

const (
	fieldMED             field = 1 << iota // 4 bytes
	fieldLocalPref                         // 4
	fieldOTC                               // 4
	fieldNextHop4                          // 4
	fieldAggregator                        // 8
	fieldNextHop6                          // 16
	fieldLinkLocal                         // 16
	fieldAtomicAggregate                   // none
)

const headSize = 2

// offset returns where f starts, given the fields that are present.
func (f field) offset(present byte) int {
	before := present & byte(f-1)
	return headSize + 4*bits.OnesCount8(before&0x0f) + 8*bits.OnesCount8(before&0x10) + 16*bits.OnesCount8(before&0x60)
}

// An Origin says how a route came into BGP. The lower is preferred.
type Origin uint8

// The origins.
const (
	IGP Origin = iota
	EGP
	Incomplete
)

var originNames = [...]string{"igp", "egp", "incomplete"}

func (o Origin) String() string { return originNames[min(o, Incomplete)] }

// IsZero reports whether a stands for no route.
func (a Attributes) IsZero() bool { return a.packed == "" }

// Size returns the length of the binary form.
func (a Attributes) Size() int { return len(a.packed) }

func (a Attributes) has(f field) bool { return a.packed != "" && a.packed[0]&byte(f) != 0 }

func (a Attributes) from(f field) string { return a.packed[f.offset(a.packed[0]):] }

func (a Attributes) number(f field) (uint32, bool) {
	if !a.has(f) {
		return 0, false
	}
	return word(a.from(f)), true
}

// Origin returns the ORIGIN.
func (a Attributes) Origin() Origin {
	if a.IsZero() {
		return 0
	}
	return Origin(a.packed[1] & 0x0f)
}

// MED returns the MULTI_EXIT_DISC, and whether there is one.
func (a Attributes) MED() (uint32, bool) { return a.number(fieldMED) }

// LocalPref returns the LOCAL_PREF, and whether there is one.
func (a Attributes) LocalPref() (uint32, bool) { return a.number(fieldLocalPref) }

// OTC returns the AS that marked the route as only for customers (RFC 9234); zero if none did.
func (a Attributes) OTC() routing.ASN {
	asn, _ := a.number(fieldOTC)
	return routing.ASN(asn)
}

// NextHop returns the next hop's addresses. Either may be unset, and the second is always of IPv6.
func (a Attributes) NextHop() (global, linkLocal netip.Addr) {
	if a.has(fieldNextHop4) {
		global = addr4(a.from(fieldNextHop4))
	} else if a.has(fieldNextHop6) {
		global = addr16(a.from(fieldNextHop6))
	}
	if a.has(fieldLinkLocal) {
		linkLocal = addr16(a.from(fieldLinkLocal))
	}
	return global, linkLocal
}

func addr4(s string) netip.Addr  { return netip.AddrFrom4([4]byte([]byte(s[:4]))) }
func addr16(s string) netip.Addr { return netip.AddrFrom16([16]byte([]byte(s[:16]))) }

// fromPath returns the packed form from the path on.
func (a Attributes) fromPath() string {
	if a.IsZero() {
		return "\x00\x00"
	}
	return a.from(fieldAtomicAggregate)
}

// segments yields, for each segment, whether it is a set, and its packed ASes.
func (a Attributes) segments(yield func(bool, string) bool) {
	for rest := a.fromPath(); rest[0] != 0; {
		set, ases, after := cutSegment(rest)
		rest = after
		if !yield(set, ases) {
			return
		}
	}
}

// PathLen returns the length of the AS path, where a set counts as one (RFC 4271, 9.1.2.2).
func (a Attributes) PathLen() (hops int) {
	for set, ases := range a.segments {
		if set {
			hops++
		} else {
			hops += len(ases) / 4
		}
	}
	return hops
}

// FirstAS returns the neighboring AS; zero if the path is empty or starts with a set.
func (a Attributes) FirstAS() routing.ASN {
	if path := a.fromPath(); path[0] == segmentSequence {
		return routing.ASN(word(path[2:]))
	}
	return 0
}

// OriginAS returns the last AS; zero if the path is empty or ends with a set (RFC 6811).
func (a Attributes) OriginAS() (origin routing.ASN) {
	for set, ases := range a.segments {
		origin = 0
		if !set {
			origin = routing.ASN(word(ases[len(ases)-4:]))
		}
	}
	return origin
}

// ASes yields the ASes of the path in order, with repeats and the members of sets.
func (a Attributes) ASes() iter.Seq[routing.ASN] {
	return func(yield func(routing.ASN) bool) {
		for _, ases := range a.segments {
			for ; ases != ""; ases = ases[4:] {
				if !yield(routing.ASN(word(ases))) {
					return
				}
			}
		}
	}
}

// PathContains reports whether asn is anywhere in the path.
func (a Attributes) PathContains(asn routing.ASN) bool {
	for member := range a.ASes() {
		if member == asn {
			return true
		}
	}
	return false
}

// Path returns a copy of the AS path.
func (a Attributes) Path() (path Path) {
	for set, packed := range a.segments {
		ases := make([]routing.ASN, len(packed)/4)
		for i := range ases {
			ases[i] = routing.ASN(word(packed[4*i:]))
		}
		path = path.then(set, ases...)
	}
	return path
}

// lists returns the parts of variable size, without the zeros that end them.
func (a Attributes) lists() (path, unknown, communities string) {
	path = a.fromPath()
	rest := path
	for rest[0] != 0 {
		_, _, rest = cutSegment(rest)
	}
	path, unknown = path[:len(path)-len(rest)], rest[1:]
	for rest = unknown; rest[0] != 0; {
		_, _, rest = cutUnknown(rest)
	}
	return path, unknown[:len(unknown)-len(rest)], rest[1:]
}

func cutUnknown(list string) (k kind, value, rest string) {
	end := 3 + int(list[1])<<8 + int(list[2])
	return kind(list[0]), list[3:end], list[end:]
}

// Communities returns the standard and large communities. It allocates only if there are any.
func (a Attributes) Communities() (set routing.Communities) {
	if _, _, packed := a.lists(); packed != "" {
		_ = set.UnmarshalBinary([]byte(packed)) // nothing else is ever packed
	}
	return set
}

// HasCommunity reports whether c is among the communities. It never allocates.
func (a Attributes) HasCommunity(c routing.Community) bool {
	for _, _, rest := a.lists(); rest != ""; rest = rest[1+rest[0]:] {
		first := word(rest[1:])
		member := routing.Community{Parts: [3]uint32{first >> 16, first & 0xffff}}
		if rest[0] == largeSize {
			member = routing.Community{Large: true, Parts: [3]uint32{first, word(rest[5:]), word(rest[9:])}}
		}
		if member == c {
			return true
		}
	}
	return false
}

// The sizes of communities.
const (
	standardSize = 4
	largeSize    = 12
)

// splitCommunities divides packed communities, of which the standard ones come first.
func splitCommunities[T string | []byte](packed T) (standard, large T) {
	at := 0
	for at < len(packed) && packed[at] == standardSize {
		at += 1 + standardSize
	}
	return packed[:at], packed[at:]
}
