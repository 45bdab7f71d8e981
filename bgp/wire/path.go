package wire

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"

	"hlpr/internal/routing"
)

// A Path is an AS path, nearest AS first.
type Path []Segment

// A Segment is a run of ASes in order, or the set that an aggregate came from. It may be of any
// length: packing splits it where the wire demands.
type Segment struct {
	Set  bool
	ASes []routing.ASN
}

// Sequence returns the path through the given ASes.
func Sequence(ases ...routing.ASN) Path { return Path(nil).then(false, ases...) }

// Prepend returns the path with asn before it, the given number of times. It leaves p as it is.
func (p Path) Prepend(asn routing.ASN, times int) Path {
	if times <= 0 {
		return p
	}
	var old []routing.ASN
	if len(p) > 0 && !p[0].Set {
		old, p = p[0].ASes, p[1:]
	}
	ases := make([]routing.ASN, times, times+len(old))
	for i := range ases {
		ases[i] = asn
	}
	return append(Path{{ASes: append(ases, old...)}}, p...)
}

// BeforeOrigin returns the path with a segment put in where the origin's own part begins. It leaves p as it is.
func (p Path) BeforeOrigin(added Segment) (longer Path) {
	if len(p) == 0 {
		return p
	}
	last, at := p[len(p)-1], 0
	if !last.Set {
		for at = len(last.ASes); at > 0 && last.ASes[at-1] == last.ASes[len(last.ASes)-1]; {
			at--
		}
	}
	return slices.Clone(p[:len(p)-1]).then(false, last.ASes[:at]...).then(added.Set, added.ASes...).then(last.Set, last.ASes[at:]...)
}

// then extends a path that nobody else holds.
func (p Path) then(set bool, ases ...routing.ASN) Path {
	switch last := len(p) - 1; {
	case len(ases) == 0:
	case !set && last >= 0 && !p[last].Set:
		p[last].ASes = slices.Concat(p[last].ASes, ases)
	default:
		p = append(p, Segment{set, ases})
	}
	return p
}

// String returns a text such as "64500 64501 {64502,64503}".
func (p Path) String() string {
	var b []byte
	for _, s := range p {
		for i, asn := range s.ASes {
			if s.Set && i > 0 {
				b = append(b, ',')
			} else if len(b) > 0 {
				b = append(b, ' ')
			}
			if s.Set && i == 0 {
				b = append(b, '{')
			}
			b = strconv.AppendUint(b, uint64(asn), 10)
			if s.Set && i == len(s.ASes)-1 {
				b = append(b, '}')
			}
		}
	}
	return string(b)
}

// MarshalJSON returns an array of AS numbers, in which a set is an array of its own.
func (p Path) MarshalJSON() ([]byte, error) {
	items := []any{}
	for _, s := range p {
		if s.Set {
			items = append(items, s.ASes)
			continue
		}
		for _, asn := range s.ASes {
			items = append(items, asn)
		}
	}
	return json.Marshal(items)
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (p *Path) UnmarshalJSON(b []byte) error {
	var items []json.RawMessage
	if err := json.Unmarshal(b, &items); err != nil {
		return err
	}
	var path Path
	for _, item := range items {
		ases, set := []routing.ASN{0}, item[0] == '['
		var into any = &ases[0]
		if set {
			into = &ases
		}
		if json.Unmarshal(item, into) != nil || len(ases) == 0 || slices.Contains(ases, 0) {
			return errors.New("an AS path must list AS numbers, and arrays of them for sets")
		}
		path = path.then(set, ases...)
	}
	*p = path
	return nil
}
