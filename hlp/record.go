package hlp

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"hlpr/internal/routing"
)

// A Record is the prefix map's entry for one origin AS.
type Record struct {
	Sequence Sequence `json:"sequence"`
	Statement

	// These are set if the record is signed. The chain starts with the origin's certificate, and leaves out the trust anchor's.
	Chain     List[Certificate] `json:"chain,omitzero"`
	Signature Signature         `json:"signature,omitzero"`
}

// A Statement is what an AS says of itself. No link failure changes it.
type Statement struct {
	Prefixes  Prefixes  `json:"prefixes"`
	Anycast   Prefixes  `json:"anycast,omitzero"`   // those of its prefixes that other ASes may originate too
	Providers Path      `json:"providers,omitzero"` // it confirms the links to these, in rising order
	Keys      List[Key] `json:"keys,omitzero"`      // they may sign its LSAs
}

// The most that a statement and a chain hold, besides [MaxPrefixesSize].
const (
	MaxAnycastSize = 16 << 10
	MaxProviders   = 1024
	MaxKeys        = 64
	MaxChain       = 16
)

// Merge returns all that either statement says. If that is more than a record holds, it returns s.
func (s Statement) Merge(other Statement) Statement {
	if s == other {
		return s
	}
	union := func(a, b Prefixes) (Prefixes, error) {
		return PrefixesOf(slices.AppendSeq(slices.Collect(a.All()), b.All())...)
	}
	prefixes, tooMany := union(s.Prefixes, other.Prefixes)
	anycast, _ := union(s.Anycast, other.Anycast) // twice their limit fits
	providers := slices.Compact(slices.Sorted(slices.Values(s.Providers.Then(other.Providers).ASes())))
	keys := slices.AppendSeq(slices.Collect(s.Keys.All()), other.Keys.All())
	slices.SortFunc(keys, Key.Compare)
	keys = slices.Compact(keys)
	if tooMany != nil || anycast.Size() > MaxAnycastSize || len(providers) > MaxProviders || len(keys) > MaxKeys {
		return s
	}
	return Statement{prefixes, anycast, PathOf(providers...), ListOf(keys...)}
}

// Supersedes reports whether r replaces old. Content breaks a tie, so that all routers keep the same one.
func (r Record) Supersedes(old Record) bool {
	if r.Sequence != old.Sequence || r == old {
		return r.Sequence > old.Sequence
	}
	return cmp.Or(
		strings.Compare(r.Prefixes.packed, old.Prefixes.packed), strings.Compare(r.Anycast.packed, old.Anycast.packed),
		routing.ComparePaths(r.Providers, old.Providers), bytes.Compare(r.Signature.Bytes(), old.Signature.Bytes()),
	) > 0
}

// A FloodedRecord is a record of the prefix map, with the neighbors that are to have it.
type FloodedRecord struct {
	Record
	To Audience `json:"to"`
}
