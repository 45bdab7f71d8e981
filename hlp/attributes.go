package hlp

import (
	"cmp"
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

// Size returns the bytes that the lists take.
func (a Attributes) Size() int {
	return a.Communities.Size() + a.Except.Size() + len(a.Steering.packed)
}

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

// marksHeader is the size of the fixed part of the binary form.
const marksHeader = 14

// MarshalBinary returns nothing for the zero Marks. Else it returns the backup level (1), preferred (1), the preference (2),
// the MED (4), the sizes of the communities (2) and of except (4), and then those two and the steering.
func (m Marks) MarshalBinary() ([]byte, error) {
	if m == (Marks{}) {
		return nil, nil
	}
	a := m.Get()
	b := append(make([]byte, 0, marksHeader+a.Size()), a.Backup, 0)
	if a.Preferred {
		b[1] = 1
	}
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(b, uint16(a.Preference)), a.MED)
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(b, uint16(a.Communities.Size())), uint32(a.Except.Size()))
	communities, _ := a.Communities.MarshalBinary() // it cannot fail
	return append(append(append(b, communities...), a.Except.packed...), a.Steering.packed...), nil
}

// UnmarshalBinary is the inverse of MarshalBinary.
func (m *Marks) UnmarshalBinary(b []byte) error {
	*m = (Marks{})
	if len(b) == 0 {
		return nil
	} else if len(b) < marksHeader {
		return errMarksCut
	}
	a := Attributes{Backup: b[0], Preferred: b[1] != 0, Preference: Preference(binary.BigEndian.Uint16(b[2:])), MED: binary.BigEndian.Uint32(b[4:])}
	except := marksHeader + int(binary.BigEndian.Uint16(b[8:]))
	steering := except + int(min(binary.BigEndian.Uint32(b[10:]), MaxPrefixesSize+1))
	if len(b) < steering {
		return errMarksCut
	}
	err := cmp.Or(a.Communities.UnmarshalBinary(b[marksHeader:except]),
		a.Except.UnmarshalBinary(b[except:steering]), a.Steering.UnmarshalBinary(b[steering:]))
	*m = a.Marks()
	return err
}

var errMarksCut = errors.New("the attributes are cut short")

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
			p, rest, _ = cutPrefix(rest[2:])
			if !yield(p, preference) {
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
		rest, err = skipPrefix(rest[min(2, len(rest)):])
		if err != nil {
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
