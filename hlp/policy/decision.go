package policy

import (
	"fmt"
	"slices"
	"strings"

	"hlpr/hlp"
	"hlpr/hlp/rank"
)

// Decision is the [decision] table: how routes are chosen once the rules have run.
type Decision struct {
	Algorithm    Algorithm `json:"algorithm,omitzero"     toml:"algorithm,omitzero"`
	PreferRecent bool      `json:"prefer_recent,omitzero" toml:"prefer_recent,omitempty"`
	// Multipath is the most next hops that are used together. Zero stands for one.
	Multipath int `json:"multipath,omitzero" toml:"multipath,omitzero"`
	// BackupCommunity marks a route as a last resort. The zero Community stands for none.
	BackupCommunity hlp.Community `json:"backup_community,omitzero" toml:"backup_community,omitempty"`
}

// MaxMultipath is the most that Multipath can be.
const MaxMultipath = 16

// Ranker returns the algorithm, with its options.
func (d Decision) Ranker() rank.Algorithm {
	switch {
	case d.Algorithm == NextHop:
		return rank.NextHop{}
	case d.PreferRecent:
		return rank.PreferRecent{}
	}
	return rank.Standard{}
}

// IsBackup reports whether some communities mark their route as a last resort.
func (d Decision) IsBackup(communities hlp.Communities) bool {
	return d.BackupCommunity != hlp.Community{} && communities.Contains(d.BackupCommunity)
}

// AsBackup returns the communities with the mark of a last resort, if there is such a mark.
func (d Decision) AsBackup(communities hlp.Communities) hlp.Communities {
	if d.BackupCommunity == (hlp.Community{}) {
		return communities
	}
	return communities.Edit(nil, []hlp.Community{d.BackupCommunity})
}

// An Algorithm names a way of ranking routes.
type Algorithm uint8

// The algorithms.
const (
	Standard Algorithm = iota
	NextHop
)

var algorithmNames = []string{Standard: "standard", NextHop: "next-hop"}

func (a Algorithm) String() string { return algorithmNames[a] }

// MarshalText returns the algorithm's name.
func (a Algorithm) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads an algorithm's name, in any case.
func (a *Algorithm) UnmarshalText(text []byte) error {
	at := slices.Index(algorithmNames, strings.ToLower(strings.TrimSpace(string(text))))
	if at < 0 {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(algorithmNames, ", "))
	}
	*a = Algorithm(at)
	return nil
}
