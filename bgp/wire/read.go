package wire

import (
	"bytes"
	"math"
	"net/netip"
	"slices"

	"hlpr/bgp"
)

// An attribute is one path attribute, as it lies in a message.
type attribute struct {
	kind         kind
	whole, value []byte
}

// found is what the attributes of one message have said. Its slices are parts of the message.
type found struct {
	seen                           kindSet
	values                         Values // those of fixed size
	aggregator4                    Aggregator
	path, path4                    []byte
	hops, hops4                    int
	nextHop, standardRaw, largeRaw []byte
	reach, unreach                 attribute
}

type kindSet [4]uint64

func (s *kindSet) has(k kind) bool { return s[k/64]&(1<<(k%64)) != 0 }
func (s *kindSet) add(k kind)      { s[k/64] |= 1 << (k % 64) }

func (k kind) holdsPrefixes() bool { return k == kindReach || k == kindUnreach }

// readAttributes checks each attribute, and notes its value. NEXT_HOP counts only if it is needed (RFC 4760, section 3).
func (d *Decoder) readAttributes(b []byte, needNextHop bool) {
	for len(b) > 0 {
		code, value, rest, ok := cutItem(b[1:], 1+int(b[0]&flagLong)/flagLong)
		if !ok {
			p := withdraw
			if len(b) > 1 && kind(b[1]).holdsPrefixes() {
				p = reset
			}
			d.blame(p, bgp.MalformedUpdate, nil, "the last attribute is cut short")
			return
		}
		a := attribute{kind(code), b[:len(b)-len(rest)], value}
		b = rest
		switch {
		case d.seen.has(a.kind) && a.kind.holdsPrefixes():
			d.blame(reset, bgp.MalformedUpdate, nil, "%v comes twice", a.kind)
		case d.seen.has(a.kind):
			d.blame(discard, bgp.MalformedUpdate, nil, "%v comes twice", a.kind)
		case a.kind == kindNextHop && !needNextHop:
		case d.admits(a):
			d.read(a)
		}
		d.seen.add(a.kind)
	}
}

// admits holds an attribute's header against its rule.
func (d *Decoder) admits(a attribute) bool {
	r, flags := a.kind.rule(), a.whole[0]&optionalTransitive
	bridging := a.kind == kindPath4 || a.kind == kindAggregator4
	switch {
	case r.name == "" && flags&flagOptional == 0:
		d.blame(reset, bgp.UnknownWellKnown, a.whole, "%v is unknown, and not marked as optional", a.kind)
	case r.name == "":
		return flags == optionalTransitive
	case r.internal && !d.session.Internal:
		d.blame(discard, bgp.MalformedUpdate, nil, "%v came from another AS", a.kind)
	case bridging && d.session.FourOctet:
		d.blame(discard, bgp.MalformedUpdate, nil, "%v came over a session with four-octet AS numbers", a.kind)
	case flags != r.flags:
		p := max(r.penalty, withdraw)
		if bridging {
			p = discard
		}
		d.blame(p, bgp.BadAttributeFlags, a.whole, "%v has the flags %#02x", a.kind, a.whole[0])
	case !r.allows(len(a.value)), a.kind == kindAtomicAggregate && len(a.value) > 0, a.kind == kindAggregator && len(a.value) != d.width()+4:
		d.blame(r.penalty, bgp.BadAttributeLength, a.whole, "%v cannot be %d bytes long", a.kind, len(a.value))
	default:
		return true
	}
	return false
}

func (d *Decoder) reject(a attribute, code bgp.Code, why string) {
	d.blame(a.kind.rule().penalty, code, a.whole, "%v %s", a.kind, why)
}

// width returns the size of an AS number in AS_PATH and AGGREGATOR.
func (d *Decoder) width() int {
	if d.session.FourOctet {
		return 4
	}
	return 2
}

func (d *Decoder) read(a attribute) {
	v := &d.values
	if a.whole[0]&flagPartial != 0 {
		v.Partial |= a.kind.rule().partial
	}
	switch a.kind {
	case kindOrigin:
		v.Origin = Origin(a.value[0])
		if v.Origin > Incomplete {
			d.reject(a, bgp.BadOrigin, "has an undefined value")
		}
	case kindPath:
		d.path, d.hops = d.readPath(a, d.width())
	case kindPath4:
		d.path4, d.hops4 = d.readPath(a, 4)
	case kindNextHop:
		d.nextHop = a.value
	case kindMED:
		v.MED, v.HasMED = be.Uint32(a.value), true
	case kindLocalPref:
		v.LocalPref, v.HasLocalPref = be.Uint32(a.value), true
	case kindAtomicAggregate:
		v.AtomicAggregate = true
	case kindAggregator:
		v.Aggregator = d.readAggregator(a)
	case kindAggregator4:
		d.aggregator4 = d.readAggregator(a)
	case kindCommunities:
		d.standardRaw = a.value
	case kindLargeCommunities:
		d.largeRaw = a.value
	case kindOTC:
		v.OTC = readASN(a.value, 4)
		if v.OTC == 0 {
			d.reject(a, bgp.BadOptionalAttribute, errASZero.Error())
		}
	case kindReach:
		d.reach = a
	case kindUnreach:
		d.unreach = a
	default:
		d.unknown = append(d.unknown, Unknown{uint8(a.kind), a.value})
	}
}

func (d *Decoder) readPath(a attribute, width int) (path []byte, hops int) {
	hops, err := checkPath(a.value, width, a.kind)
	if err != nil {
		d.blame(a.kind.rule().penalty, bgp.BadPath, nil, "%v %v", a.kind, err)
		return nil, 0
	}
	return a.value, hops
}

func (d *Decoder) readAggregator(a attribute) Aggregator {
	width := len(a.value) - 4
	asn := readASN(a.value, width)
	if asn == 0 {
		d.reject(a, bgp.BadOptionalAttribute, errASZero.Error())
	}
	return Aggregator{asn, netip.AddrFrom4([4]byte(a.value[width:]))}
}

// pack returns the attributes that were read, with the given next hop. It restores the AS numbers that
// a router without four-octet ones has carried in AS4_PATH and AS4_AGGREGATOR (RFC 6793, 4.2.3).
func (d *Decoder) pack(global, linkLocal netip.Addr) Attributes {
	v, merge := d.values, d.hops4 <= d.hops
	v.NextHop, v.LinkLocal = global, linkLocal
	switch {
	case v.Aggregator.ASN == 0 || d.aggregator4.ASN == 0:
	case v.Aggregator.ASN == asTrans:
		v.Aggregator = d.aggregator4
	default:
		merge = false // such a router has aggregated the route, so both are stale
	}
	d.packCommunities()
	path := pathPacker{b: v.appendFields(d.space[:0], d.communities)}
	if merge {
		path.addWire(d.path, d.width(), d.hops-d.hops4)
		path.addWire(d.path4, 4, math.MaxInt)
	} else {
		path.addWire(d.path, d.width(), math.MaxInt)
	}
	d.space = append(appendUnknown(append(path.b, 0), d.unknown), d.communities...)
	if d.last.packed != string(d.space) {
		d.last.packed = string(d.space)
	}
	return d.last
}

// packCommunities makes the binary form of routing.Communities, without that type's allocations.
func (d *Decoder) packCommunities() {
	d.standard, d.large, d.communities = d.standard[:0], d.large[:0], d.communities[:0]
	for b := d.standardRaw; len(b) > 0; b = b[standardSize:] {
		d.standard = append(d.standard, be.Uint32(b))
	}
	for b := d.largeRaw; len(b) > 0; b = b[largeSize:] {
		d.large = append(d.large, [largeSize]byte(b))
	}
	slices.Sort(d.standard)
	slices.SortFunc(d.large, func(x, y [largeSize]byte) int { return bytes.Compare(x[:], y[:]) })
	for _, c := range slices.Compact(d.standard) {
		d.communities = be.AppendUint32(append(d.communities, standardSize), c)
	}
	for _, c := range slices.Compact(d.large) {
		d.communities = append(append(d.communities, largeSize), c[:]...)
	}
}
