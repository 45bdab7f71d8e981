// Package parts cuts a resolved configuration into parts that are named by their content, and joins them again.
// A change to one neighbor, rule or prefix list changes that part and the index, so whoever has the previous
// revision fetches and decodes only those. docs/bus.md specifies the encoding.
//
// The package imports configs and policy, and does no I/O.
package parts

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"hlpr/configs"
	"hlpr/internal/routing/policy"
)

// chunkBytes keeps each chunk far below the size of a message on the bus.
const chunkBytes = 64 << 10

// A Digest names a chunk: the first half of its SHA-256, in hexadecimal.
type Digest string

// A Ref names a part: the digests of its chunks, with spaces between them.
type Ref string

// Chunks holds what the parts of a configuration are made of.
type Chunks map[Digest][]byte

// An index is the root of a configuration.
type index struct {
	General   Ref       `json:"general"` // a Config without what follows
	Router    Ref       `json:"router"`
	Statics   Ref       `json:"statics"`
	Neighbors []Ref     `json:"neighbors"`
	Import    []ruleRef `json:"import"`
	Export    []ruleRef `json:"export"`
}

type ruleRef struct {
	Rule     Ref `json:"rule"` // without its prefixes
	Prefixes Ref `json:"prefixes,omitempty"`
}

// The options are constant and valid, so they give no error.
var (
	encodeMode, _ = cbor.EncOptions{
		Sort: cbor.SortCoreDeterministic, OmitEmpty: cbor.OmitEmptyGoValue, TextMarshaler: cbor.TextMarshalerTextString,
	}.EncMode()
	decodeMode, _ = cbor.DecOptions{
		MaxArrayElements: 1 << 24, UTF8: cbor.UTF8DecodeInvalid, TextUnmarshaler: cbor.TextUnmarshalerTextString,
	}.DecMode()
)

// Split returns the reference to a configuration's index, and the chunks of all its parts.
func Split(c *configs.Config) (root Ref, _ Chunks, _ error) {
	s := splitter{chunks: Chunks{}}
	general := *c
	general.Router, general.Statics, general.Neighbors = configs.Router{}, nil, nil
	general.Policy.Import, general.Policy.Export = nil, nil
	all := index{
		General: s.add(general), Router: s.add(c.Router), Statics: s.add(c.Statics),
		Import: s.addRules(c.Policy.Import), Export: s.addRules(c.Policy.Export),
	}
	for _, n := range c.Neighbors {
		all.Neighbors = append(all.Neighbors, s.add(n))
	}
	root = s.add(all)
	return root, s.chunks, s.err
}

type splitter struct {
	chunks Chunks
	err    error
}

func (s *splitter) add(part any) Ref {
	data, err := encodeMode.Marshal(part)
	s.err = errors.Join(s.err, err)
	var digests []string
	for chunk := range slices.Chunk(data, chunkBytes) {
		digest := digestOf(chunk)
		s.chunks[digest] = chunk
		digests = append(digests, string(digest))
	}
	return Ref(strings.Join(digests, " "))
}

func (s *splitter) addRules(rules policy.Rules) (refs []ruleRef) {
	for _, rule := range rules {
		var ref ruleRef
		if len(rule.Prefixes) > 0 {
			ref.Prefixes = s.add(prefixList(rule.Prefixes))
		}
		rule.Prefixes = nil
		ref.Rule = s.add(rule)
		refs = append(refs, ref)
	}
	return refs
}

func digestOf(chunk []byte) Digest {
	sum := sha256.Sum256(chunk)
	return Digest(hex.EncodeToString(sum[:sha256.Size/2]))
}

func (r Ref) digests() (digests []Digest) {
	for word := range strings.FieldsSeq(string(r)) {
		digests = append(digests, Digest(word))
	}
	return digests
}

// A prefixList travels as bytes. Each range is the size of its address, its own length, the shortest and the
// longest that it allows, and the address.
type prefixList []policy.PrefixRange

const rangeHead = 4

func (l prefixList) MarshalBinary() (b []byte, _ error) {
	for _, r := range l {
		address := r.Within.Addr().AsSlice()
		b = append(b, byte(len(address)), byte(r.Within.Bits()), byte(r.Shortest), byte(r.Longest))
		b = append(b, address...)
	}
	return b, nil
}

func (l *prefixList) UnmarshalBinary(b []byte) error {
	var list prefixList
	for len(b) > 0 {
		size := rangeHead + int(b[0])
		if len(b) < size {
			return errors.New("a list of prefixes is cut short")
		}
		address, _ := netip.AddrFromSlice(b[rangeHead:size]) // a bad one makes a bad prefix
		r := policy.PrefixRange{Within: netip.PrefixFrom(address, int(b[1])), Shortest: int(b[2]), Longest: int(b[3])}
		if !r.Within.IsValid() {
			return errors.New("a list of prefixes holds something else")
		}
		list, b = append(list, r), b[size:]
	}
	*l = slices.Clip(list)
	return nil
}
