package wire

import (
	"cmp"
	"strconv"
)

// A kind is the type code of a path attribute.
type kind uint8

const (
	kindOrigin              kind = 1
	kindPath                kind = 2
	kindNextHop             kind = 3
	kindMED                 kind = 4
	kindLocalPref           kind = 5
	kindAtomicAggregate     kind = 6
	kindAggregator          kind = 7
	kindCommunities         kind = 8
	kindOriginator          kind = 9
	kindClusterList         kind = 10
	kindReach               kind = 14
	kindUnreach             kind = 15
	kindExtendedCommunities kind = 16
	kindPath4               kind = 17
	kindAggregator4         kind = 18
	kindIPv6Communities     kind = 25
	kindLargeCommunities    kind = 32
	kindOTC                 kind = 35
)

// The flags of an attribute.
const (
	flagOptional   = 0x80
	flagTransitive = 0x40
	flagPartial    = 0x20
	flagLong       = 0x10 // the length has two bytes

	wellKnown          = flagTransitive
	optionalTransitive = flagOptional | flagTransitive
)

// A rule is what the RFCs ask of one kind of attribute, and what follows if its length or value is wrong.
type rule struct {
	name     string
	flags    byte
	size     int // the exact length, if not zero
	unit     int // the length is a positive multiple of this, if not zero
	penalty  penalty
	internal bool // it means nothing from another AS
	opaque   bool // we pass it on as if it were unknown, but never malformed
	partial  byte // the bit of Values.Partial that remembers its partial flag
}

const (
	partialAggregator = 1 << iota
	partialCommunities
	partialLargeCommunities
	partialOTC
)

// rules holds section 7 of RFC 7606, and its like in RFC 6793, 8092 and 9234.
var rules = [...]rule{
	kindOrigin:              {name: "ORIGIN", flags: wellKnown, size: 1, penalty: withdraw},
	kindPath:                {name: "AS_PATH", flags: wellKnown, penalty: withdraw},
	kindNextHop:             {name: "NEXT_HOP", flags: wellKnown, size: 4, penalty: withdraw},
	kindMED:                 {name: "MULTI_EXIT_DISC", flags: flagOptional, size: 4, penalty: withdraw},
	kindLocalPref:           {name: "LOCAL_PREF", flags: wellKnown, size: 4, penalty: withdraw, internal: true},
	kindAtomicAggregate:     {name: "ATOMIC_AGGREGATE", flags: wellKnown, penalty: discard},
	kindAggregator:          {name: "AGGREGATOR", flags: optionalTransitive, penalty: discard, partial: partialAggregator},
	kindCommunities:         {name: "COMMUNITIES", flags: optionalTransitive, unit: 4, penalty: withdraw, partial: partialCommunities},
	kindOriginator:          {name: "ORIGINATOR_ID", flags: flagOptional, size: 4, penalty: withdraw, internal: true},
	kindClusterList:         {name: "CLUSTER_LIST", flags: flagOptional, unit: 4, penalty: withdraw, internal: true},
	kindReach:               {name: "MP_REACH_NLRI", flags: flagOptional, penalty: reset},
	kindUnreach:             {name: "MP_UNREACH_NLRI", flags: flagOptional, penalty: reset},
	kindExtendedCommunities: {name: "EXTENDED_COMMUNITIES", flags: optionalTransitive, unit: 8, penalty: withdraw, opaque: true},
	kindPath4:               {name: "AS4_PATH", flags: optionalTransitive, unit: 2, penalty: discard},
	kindAggregator4:         {name: "AS4_AGGREGATOR", flags: optionalTransitive, size: 8, penalty: discard},
	kindIPv6Communities:     {name: "IPV6_EXTENDED_COMMUNITIES", flags: optionalTransitive, unit: 20, penalty: withdraw, opaque: true},
	kindLargeCommunities:    {name: "LARGE_COMMUNITY", flags: optionalTransitive, unit: 12, penalty: withdraw, partial: partialLargeCommunities},
	kindOTC:                 {name: "OTC", flags: optionalTransitive, size: 4, penalty: withdraw, partial: partialOTC},
}

// rule returns the zero rule for an unknown kind.
func (k kind) rule() *rule {
	if int(k) >= len(rules) {
		k = 0
	}
	return &rules[k]
}

func (k kind) String() string { return cmp.Or(k.rule().name, "attribute "+strconv.Itoa(int(k))) }

func (r *rule) allows(size int) bool {
	return (r.size == 0 || size == r.size) && (r.unit == 0 || size > 0 && size%r.unit == 0)
}

// passes reports whether a value of this kind and size may be passed on unread.
func (k kind) passes(size int) bool {
	r := k.rule()
	return k != 0 && size <= 0xffff && (r.name == "" || r.opaque && r.allows(size))
}
