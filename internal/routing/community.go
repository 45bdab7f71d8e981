package routing

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
)

// A Community is a tag on a route, for the policy of other ASes to match. A standard one (RFC 1997)
// has two parts of 16 bits, and a large one (RFC 8092) three of 32.
type Community struct {
	Large bool
	Parts [3]uint32
}

// The well-known communities of RFC 1997.
var (
	NoExport    = Community{Parts: [3]uint32{0xffff, 0xff01}}
	NoAdvertise = Community{Parts: [3]uint32{0xffff, 0xff02}}
)

var communityNames = map[Community]string{NoExport: "no-export", NoAdvertise: "no-advertise"}

func (c Community) String() string {
	if name, known := communityNames[c]; known {
		return name
	} else if c.Large {
		return fmt.Sprintf("%d:%d:%d", c.Parts[0], c.Parts[1], c.Parts[2])
	}
	return fmt.Sprintf("%d:%d", c.Parts[0], c.Parts[1])
}

// MarshalText returns "64500:1", "64500:1:2" or a well-known name.
func (c Community) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (c *Community) UnmarshalText(text []byte) error {
	for known, name := range communityNames {
		if strings.EqualFold(name, string(text)) {
			*c = known
			return nil
		}
	}
	parts, bits := strings.Split(string(text), ":"), 16
	*c = (Community{Large: len(parts) == 3})
	if c.Large {
		bits = 32
	}
	for i, part := range parts {
		n, err := strconv.ParseUint(part, 10, bits)
		if err != nil || len(parts) != 2 && !c.Large {
			return fmt.Errorf("%q is not a community: write two numbers below 65536 as in 64500:1, three as in 64500:1:2, or no-export", text)
		}
		c.Parts[i] = uint32(n)
	}
	return nil
}

func (c Community) compare(d Community) int {
	return cmp.Or(cmp.Compare(c.size(), d.size()), slices.Compare(c.Parts[:], d.Parts[:]))
}

const (
	standardSize = 4
	largeSize    = 12
)

func (c Community) size() byte {
	if c.Large {
		return largeSize
	}
	return standardSize
}

// Communities is a set of communities. The zero Communities is empty.
type Communities struct{ packed string }

// CommunitiesOf packs a set. The order and repeats of its members make no difference.
func CommunitiesOf(members ...Community) Communities {
	var b []byte
	for _, c := range slices.Compact(slices.SortedFunc(slices.Values(members), Community.compare)) {
		b = append(b, c.size())
		if !c.Large {
			b = binary.BigEndian.AppendUint32(b, c.Parts[0]<<16|c.Parts[1])
			continue
		}
		for _, part := range c.Parts {
			b = binary.BigEndian.AppendUint32(b, part)
		}
	}
	return Communities{string(b)}
}

// All yields the members.
func (s Communities) All() iter.Seq[Community] {
	return func(yield func(Community) bool) {
		for rest := s.packed; rest != ""; rest = rest[1+rest[0]:] {
			first := word(rest[1:])
			c := Community{Parts: [3]uint32{first >> 16, first & 0xffff}}
			if rest[0] == largeSize {
				c = Community{true, [3]uint32{first, word(rest[5:]), word(rest[9:])}}
			}
			if !yield(c) {
				return
			}
		}
	}
}

// Contains reports whether c is a member.
func (s Communities) Contains(c Community) bool {
	for member := range s.All() {
		if member == c {
			return true
		}
	}
	return false
}

// Confine reports whether a well-known community keeps the route within the AS.
func (s Communities) Confine() bool {
	return s.packed != "" && (s.Contains(NoExport) || s.Contains(NoAdvertise))
}

// Edit returns the set with some members removed, and then others added.
func (s Communities) Edit(remove, add []Community) Communities {
	if len(remove)+len(add) == 0 {
		return s
	}
	kept := slices.DeleteFunc(slices.Collect(s.All()), func(c Community) bool { return slices.Contains(remove, c) })
	return CommunitiesOf(append(kept, add...)...)
}

// Size returns the length of the binary form.
func (s Communities) Size() int { return len(s.packed) }

// MarshalJSON returns an array of texts.
func (s Communities) MarshalJSON() ([]byte, error) {
	return json.Marshal(slices.AppendSeq([]Community{}, s.All()))
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (s *Communities) UnmarshalJSON(b []byte) error {
	var members []Community
	err := json.Unmarshal(b, &members)
	*s = CommunitiesOf(members...)
	return err
}

// MarshalBinary returns, for each member, a length of 4 or 12 and that many bytes, as BGP has them.
func (s Communities) MarshalBinary() ([]byte, error) { return []byte(s.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (s *Communities) UnmarshalBinary(b []byte) error {
	var last []byte
	ordered := true
	for rest := b; len(rest) > 0; rest = rest[1+rest[0]:] {
		if rest[0] != standardSize && rest[0] != largeSize || len(rest) <= int(rest[0]) {
			return errors.New("a community must be a length of 4 or 12, and that many bytes")
		}
		member := rest[:1+rest[0]]
		ordered, last = ordered && bytes.Compare(last, member) < 0, member
	}
	s.packed = string(b)
	if !ordered {
		*s = CommunitiesOf(slices.Collect(s.All())...)
	}
	return nil
}

func word(s string) uint32 {
	return uint32(s[0])<<24 | uint32(s[1])<<16 | uint32(s[2])<<8 | uint32(s[3])
}
