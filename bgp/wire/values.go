package wire

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/internal/routing"
)

// Values are path attributes in a form that can be edited.
type Values struct {
	Origin          Origin
	Path            Path
	NextHop         netip.Addr // of either family
	LinkLocal       netip.Addr // of IPv6
	MED             uint32
	HasMED          bool
	LocalPref       uint32
	HasLocalPref    bool
	AtomicAggregate bool
	Aggregator      Aggregator
	Communities     routing.Communities
	OTC             routing.ASN // zero if there is none
	Unknown         []Unknown

	// A route reflector adds these (RFC 4456). They never leave the AS.
	OriginatorID netip.Addr
	ClusterList  []netip.Addr
	// Partial remembers which known attributes came with the partial flag, which must stay set
	// (RFC 4271, section 5). Leave it as it is.
	Partial uint8
}

// An Aggregator is the router that formed an aggregate. It is absent if ASN is zero.
type Aggregator struct {
	ASN routing.ASN `json:"asn"`
	ID  netip.Addr  `json:"id"`
}

// An Unknown is an optional transitive attribute that we pass on unread.
type Unknown struct {
	Type  uint8  `json:"type"`
	Value []byte `json:"value"`
}

// Unpack returns a copy of the attributes to edit.
func (a Attributes) Unpack() Values {
	v := a.fields()
	v.Path, v.Communities = a.Path(), a.Communities()
	for _, rest, _ := a.lists(); rest != ""; {
		k, value, after := cutUnknown(rest)
		switch k {
		case kindOriginator:
			v.OriginatorID = addr4(value)
		case kindClusterList:
			for ; value != ""; value = value[4:] {
				v.ClusterList = append(v.ClusterList, addr4(value))
			}
		default:
			v.Unknown = append(v.Unknown, Unknown{uint8(k), []byte(value)})
		}
		rest = after
	}
	return v
}

// fields unpacks all that needs no allocation.
func (a Attributes) fields() (v Values) {
	if a.IsZero() {
		return v
	}
	v.Origin, v.Partial, v.OTC, v.AtomicAggregate = a.Origin(), a.packed[1]>>4, a.OTC(), a.has(fieldAtomicAggregate)
	v.NextHop, v.LinkLocal = a.NextHop()
	v.MED, v.HasMED = a.MED()
	v.LocalPref, v.HasLocalPref = a.LocalPref()
	if a.has(fieldAggregator) {
		at := a.from(fieldAggregator)
		v.Aggregator = Aggregator{routing.ASN(word(at)), addr4(at[4:])}
	}
	return v
}

// Pack returns the attributes, which are never zero. A link-local NextHop is taken as LinkLocal, and
// addresses lose their zones. It leaves out what no UPDATE could say: empty segments, an unspecified
// next hop, and an Unknown that repeats a type, is too long, or is of a type that we know.
func (v Values) Pack() Attributes {
	var space [256]byte
	communities, _ := v.Communities.MarshalBinary() // it cannot fail
	path := pathPacker{b: v.appendFields(space[:0], communities)}
	for _, s := range v.Path {
		segment := byte(segmentSequence)
		if s.Set {
			segment = segmentSet
		}
		for i, asn := range s.ASes {
			path.add(segment, i, asn)
		}
	}
	b := appendUnknown(append(path.b, 0), v.listed())
	return Attributes{string(append(b, communities...))}
}

// appendFields starts a packed form in the empty b, and goes as far as the path.
func (v *Values) appendFields(b, communities []byte) []byte {
	b = append(b, 0, v.partial(communities)<<4|byte(min(v.Origin, Incomplete)))
	present := func(f field, is bool) bool {
		if is {
			b[0] |= byte(f)
		}
		return is
	}
	global, linkLocal := sortNextHops(v.NextHop, v.LinkLocal)
	if present(fieldMED, v.HasMED) {
		b = be.AppendUint32(b, v.MED)
	}
	if present(fieldLocalPref, v.HasLocalPref) {
		b = be.AppendUint32(b, v.LocalPref)
	}
	if present(fieldOTC, v.OTC != 0) {
		b = be.AppendUint32(b, uint32(v.OTC))
	}
	if present(fieldNextHop4, global.Is4()) {
		b = append4(b, global)
	}
	if present(fieldAggregator, v.Aggregator.ASN != 0) {
		b = append4(be.AppendUint32(b, uint32(v.Aggregator.ASN)), v.Aggregator.ID)
	}
	if present(fieldNextHop6, global.Is6()) {
		b = append16(b, global)
	}
	if present(fieldLinkLocal, linkLocal.IsValid()) {
		b = append16(b, linkLocal)
	}
	present(fieldAtomicAggregate, v.AtomicAggregate)
	return b
}

// partial returns the partial flags of those attributes that are still there.
func (v *Values) partial(communities []byte) (kept uint8) {
	if v.Partial == 0 {
		return 0
	}
	standard, large := splitCommunities(communities)
	for i, there := range [...]bool{v.Aggregator.ASN != 0, len(standard) > 0, len(large) > 0, v.OTC != 0} {
		if there {
			kept |= v.Partial & (partialAggregator << i)
		}
	}
	return kept
}

// sortNextHops makes sense of the ways in which routers fill the two places of a next hop. One without
// a global address may send :: first, its link-local address twice, or that address alone.
func sortNextHops(first, second netip.Addr) (global, linkLocal netip.Addr) {
	if isLinkLocal(first) {
		linkLocal = first
	} else if !first.WithZone("").IsUnspecified() {
		global = first
	}
	if isLinkLocal(second) {
		linkLocal = second
	}
	return global, linkLocal
}

func isLinkLocal(a netip.Addr) bool { return a.Is6() && !a.Is4In6() && a.IsLinkLocalUnicast() }

// append4 and append16 write zeros for an unset address.
func append4(b []byte, a netip.Addr) []byte {
	bytes := a.As16()
	return append(b, bytes[12:]...)
}

func append16(b []byte, a netip.Addr) []byte {
	bytes := a.As16()
	return append(b, bytes[:]...)
}

// appendUnknown sorts the list, and packs it with its final zero.
func appendUnknown(b []byte, list []Unknown) []byte {
	slices.SortStableFunc(list, func(x, y Unknown) int { return cmp.Compare(x.Type, y.Type) })
	var last uint8
	for _, u := range list {
		if u.Type != last && kind(u.Type).isListed(len(u.Value)) {
			b, last = append(be.AppendUint16(append(b, u.Type), uint16(len(u.Value))), u.Value...), u.Type
		}
	}
	return append(b, 0)
}
