package hlp

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"iter"
	"net/netip"
	"slices"
	"unique"
)

// Attributes are what policy adds to a route. Most routes have none.
type Attributes struct {
	// These travel with the route, and a change in them is never hidden.
	Backup      uint8       `json:"backup_level,omitzero"` // how often the route has been marked as a last resort
	Communities Communities `json:"communities,omitzero"`
	Except      Prefixes    `json:"except,omitzero"` // prefixes of the destination that the route does not carry

	// MED ranks parallel links, the lowest first. It goes no further than the neighbor.
	MED uint32 `json:"med,omitzero"`

	// These are the outcome of import policy, which only the routers of one AS tell each other.
	Preference Preference `json:"preference,omitzero"`
	Preferred  bool       `json:"preferred,omitzero"` // by an exception
	Steering   Steering   `json:"steering,omitzero"`
}

// The most that the lists among the attributes may take, so that any FPV fits in a message.
const (
	MaxCommunitiesSize = 4 << 10
	MaxExceptSize      = 24 << 10
	MaxSteeringSize    = 24 << 10
)

// A Preference ranks routes of one kind ahead of their costs, the highest first. The default is zero.
type Preference int16

// Marks are Attributes in one word, which is cheap to copy and compare. The zero Marks has none.
type Marks struct{ shared unique.Handle[Attributes] }

// Marks packs the attributes.
func (a Attributes) Marks() Marks {
	if a == (Attributes{}) {
		return Marks{}
	}
	return Marks{unique.Make(a)}
}

// Get unpacks the attributes.
func (m Marks) Get() Attributes {
	if m == (Marks{}) {
		return Attributes{}
	}
	return m.shared.Value()
}

// MarshalJSON returns the attributes as an object.
func (m Marks) MarshalJSON() ([]byte, error) { return json.Marshal(m.Get()) }

// UnmarshalJSON is the inverse of MarshalJSON.
func (m *Marks) UnmarshalJSON(b []byte) error {
	var a Attributes
	err := json.Unmarshal(b, &a)
	*m = a.Marks()
	return err
}

// MarshalBinary returns the JSON form. Marks are rare, and a batch of rows holds each only once.
func (m Marks) MarshalBinary() ([]byte, error) { return m.MarshalJSON() }

// UnmarshalBinary is the inverse of MarshalBinary.
func (m *Marks) UnmarshalBinary(b []byte) error { return m.UnmarshalJSON(b) }

// Steering gives a route another preference for some prefixes. The zero Steering names none.
type Steering struct{ packed string }

// AppendSteering adds one prefix to the binary form of Steering.
func AppendSteering(b []byte, p netip.Prefix, preference Preference) []byte {
	return appendPrefix(binary.BigEndian.AppendUint16(b, uint16(preference)), p)
}

// All yields each prefix with its preference.
func (s Steering) All() iter.Seq2[netip.Prefix, Preference] {
	return func(yield func(netip.Prefix, Preference) bool) {
		for rest := s.packed; rest != ""; {
			preference := Preference(uint16(rest[0])<<8 | uint16(rest[1]))
			var p netip.Prefix
			if p, rest, _ = cutPrefix(rest[2:]); !yield(p, preference) {
				return
			}
		}
	}
}

// MarshalBinary returns two big-endian bytes of preference before each prefix, which is packed as in Prefixes.
func (s Steering) MarshalBinary() ([]byte, error) { return []byte(s.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (s *Steering) UnmarshalBinary(b []byte) (err error) {
	if len(b) > MaxSteeringSize {
		return errors.New("too many prefixes are steered")
	}
	for rest := string(b); rest != ""; {
		if rest, err = skipPrefix(rest[min(2, len(rest)):]); err != nil {
			return err
		}
	}
	s.packed = string(b)
	return nil
}

type steered struct {
	Prefix     netip.Prefix `json:"prefix"`
	Preference Preference   `json:"preference"`
}

// MarshalJSON returns an array of prefixes with their preferences.
func (s Steering) MarshalJSON() ([]byte, error) {
	list := []steered{}
	for p, preference := range s.All() {
		list = append(list, steered{p, preference})
	}
	return json.Marshal(list)
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (s *Steering) UnmarshalJSON(b []byte) error {
	var list []steered
	if err := json.Unmarshal(b, &list); err != nil {
		return err
	}
	var packed []byte
	for _, item := range slices.DeleteFunc(list, func(item steered) bool { return !item.Prefix.IsValid() }) {
		packed = AppendSteering(packed, item.Prefix, item.Preference)
	}
	return s.UnmarshalBinary(packed)
}
