package wire

import (
	"math"

	"hlpr/internal/routing"
)

// An attributeWriter writes attributes by rising kind, with the unknown ones in their places.
type attributeWriter struct {
	b       []byte
	unknown string // those still to write
	partial uint8
}

// appendAttributes writes the lists of a and the fields of v. A next hop of IPv6 is left to the caller.
func appendAttributes(b []byte, a Attributes, v *Values, fourOctet bool) []byte {
	path, unknown, communities := a.lists()
	standard, large := splitCommunities(communities)
	w := attributeWriter{b, unknown, v.Partial}

	w.b = append(w.begin(kindOrigin, 1), byte(v.Origin))
	narrowed := false
	if fourOctet {
		w.b = append(w.begin(kindPath, len(path)), path...)
	} else {
		narrowed = w.twoOctetPath(a)
	}
	if v.NextHop.Is4() {
		w.b = append4(w.begin(kindNextHop, 4), v.NextHop)
	}
	w.number(kindMED, v.MED, v.HasMED)
	w.number(kindLocalPref, v.LocalPref, v.HasLocalPref)
	if v.AtomicAggregate {
		w.b = w.begin(kindAtomicAggregate, 0)
	}
	if by := v.Aggregator; by.ASN != 0 && fourOctet {
		w.b = append4(be.AppendUint32(w.begin(kindAggregator, 8), uint32(by.ASN)), by.ID)
	} else if by.ASN != 0 {
		w.b = append4(be.AppendUint16(w.begin(kindAggregator, 6), twoOctet(by.ASN)), by.ID)
	}
	w.communities(kindCommunities, standard, standardSize)
	if narrowed {
		w.b = append(w.begin(kindPath4, len(path)), path...)
	}
	if by := v.Aggregator; by.ASN > math.MaxUint16 && !fourOctet {
		w.b = append4(be.AppendUint32(w.begin(kindAggregator4, 8), uint32(by.ASN)), by.ID)
	}
	w.communities(kindLargeCommunities, large, largeSize)
	w.number(kindOTC, uint32(v.OTC), v.OTC != 0)
	w.unknownUpTo(math.MaxUint8)
	return w.b
}

// begin returns the output so far with a header added, for the caller to append the value to.
func (w *attributeWriter) begin(k kind, size int) []byte {
	w.unknownUpTo(k)
	r := k.rule()
	if w.partial&r.partial != 0 {
		return appendHeader(w.b, r.flags|flagPartial, k, size)
	}
	return appendHeader(w.b, r.flags, k, size)
}

func appendHeader(b []byte, flags byte, k kind, size int) []byte {
	if size > math.MaxUint8 {
		return be.AppendUint16(append(b, flags|flagLong, byte(k)), uint16(size))
	}
	return append(b, flags, byte(k), byte(size))
}

func (w *attributeWriter) unknownUpTo(last kind) {
	for w.unknown != "" && kind(w.unknown[0]) <= last {
		k, value, rest := cutUnknown(w.unknown)
		flags := byte(optionalTransitive | flagPartial)
		if k.isReflectors() {
			flags = k.rule().flags
		}
		w.b = append(appendHeader(w.b, flags, k, len(value)), value...)
		w.unknown = rest
	}
}

func (w *attributeWriter) number(k kind, n uint32, present bool) {
	if present {
		w.b = be.AppendUint32(w.begin(k, 4), n)
	}
}

func (w *attributeWriter) communities(k kind, packed string, size int) {
	if packed == "" {
		return
	}
	for w.b = w.begin(k, len(packed)/(1+size)*size); packed != ""; packed = packed[1+size:] {
		w.b = append(w.b, packed[1:1+size]...)
	}
}

// twoOctetPath writes AS_PATH, and reports whether AS_TRANS had to stand in for any AS.
func (w *attributeWriter) twoOctetPath(a Attributes) (narrowed bool) {
	size := 0
	for _, ases := range a.segments {
		size += 2 + len(ases)/2
	}
	w.b = w.begin(kindPath, size)
	for set, ases := range a.segments {
		w.b = append(w.b, segmentSequence, byte(len(ases)/4))
		if set {
			w.b[len(w.b)-2] = segmentSet
		}
		for ; ases != ""; ases = ases[4:] {
			asn := routing.ASN(word(ases))
			w.b, narrowed = be.AppendUint16(w.b, twoOctet(asn)), narrowed || asn > math.MaxUint16
		}
	}
	return narrowed
}
