package wire

import (
	"math"
	"net/netip"
	"slices"
)

// The attributes of a route reflector (RFC 4456) are packed in the list of the unknown ones.

func (k kind) isReflectors() bool { return k == kindOriginator || k == kindClusterList }

// isListed reports whether a value of this kind and size may be in that list.
func (k kind) isListed(size int) bool {
	return k.passes(size) || k.isReflectors() && size <= math.MaxUint16 && k.rule().allows(size)
}

// listed returns what goes into that list.
func (v *Values) listed() []Unknown {
	list := slices.DeleteFunc(slices.Clone(v.Unknown), func(u Unknown) bool { return kind(u.Type).isReflectors() })
	if v.OriginatorID.Is4() {
		list = append(list, Unknown{uint8(kindOriginator), v.OriginatorID.AsSlice()})
	}
	var clusters []byte
	for _, id := range v.ClusterList {
		clusters = append4(clusters, id)
	}
	if clusters != nil {
		list = append(list, Unknown{uint8(kindClusterList), clusters})
	}
	return list
}

// Reflection returns the ORIGINATOR_ID, which is unset if there is none, and the length of the CLUSTER_LIST.
func (a Attributes) Reflection() (originatorID netip.Addr, clusters int) {
	for _, rest, _ := a.lists(); rest != ""; {
		k, value, after := cutUnknown(rest)
		switch k {
		case kindOriginator:
			originatorID = addr4(value)
		case kindClusterList:
			clusters = len(value) / 4
		}
		rest = after
	}
	return originatorID, clusters
}

// WithoutReflection returns the attributes without ORIGINATOR_ID and CLUSTER_LIST.
func (a Attributes) WithoutReflection() Attributes {
	if originatorID, clusters := a.Reflection(); !originatorID.IsValid() && clusters == 0 {
		return a
	}
	v := a.Unpack()
	v.OriginatorID, v.ClusterList = netip.Addr{}, nil
	return v.Pack()
}
