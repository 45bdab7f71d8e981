// Package policyfile reads and checks the policy tables, which routers' configurations and topologies share.
package policyfile

import (
	"fmt"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/bgp/route"
	toml "hlpr/internal/configs/tomlfile"
)

// A Router is what a policy may refer to.
type Router struct {
	ASN       hlp.ASN
	Neighbors []Neighbor
	// ParseASN reads an AS; a topology also knows them by name.
	ParseASN toml.Parser[hlp.ASN]
	// Defaults are for the keys that the [decision] table leaves out.
	Defaults policy.Decision
	// LocalPrefs is the network's scheme of LOCAL_PREF.
	LocalPrefs route.LocalPrefs
}

// A Neighbor is a neighbor of the router.
type Neighbor struct {
	policy.Neighbor
	Arrangement policy.Arrangement
	Indirect    bool
	Backup      bool
	BGP         bool
}

// tables are where the parts of a policy stand in the file.
type tables struct {
	decision                               *toml.Table
	rankings, exceptions, imports, exports []*toml.Table
}

// Read reads the decision, ranking, exception, import and export tables within t.
func (r Router) Read(t *toml.Table) (p policy.Policy) {
	in := tables{t.Table("decision"), t.Tables("ranking"), t.Tables("exception"), t.Tables("import"), t.Tables("export")}
	p.Decision = ReadDecision(in.decision, r.Defaults)
	p.Rankings = r.readRankings(in.rankings, p.Decision)
	for i, table := range in.exceptions {
		x := r.readException(table)
		if slices.Contains(p.Exceptions, x) && x.Destination != 0 {
			table.Failf("destination", "an earlier exception says the same")
		}
		p.Exceptions = append(p.Exceptions, x)
		if i == hlp.MaxExceptions {
			table.Failf("destination", "a router takes up to %d exceptions", hlp.MaxExceptions)
		}
	}
	for i, table := range in.imports {
		table.Label = fmt.Sprint("import rule ", i+1)
		p.Import = append(p.Import, r.readImport(table))
	}
	for i, table := range in.exports {
		table.Label = fmt.Sprint("export rule ", i+1)
		p.Export = append(p.Export, r.readExport(table))
	}
	if p.Decision.Algorithm == policy.NextHop && r.isSound(p, in) {
		r.checkNextHop(p, in)
	}
	return p
}

// isSound reports whether the policy is what its author meant. Unknown and missing keys become faults only later.
func (r Router) isSound(p policy.Policy, in tables) bool {
	return in.decision.Faults() == 0 &&
		!slices.ContainsFunc(slices.Concat(in.rankings, in.exceptions, in.imports, in.exports), (*toml.Table).HasUnknown) &&
		!slices.ContainsFunc(r.Neighbors, func(n Neighbor) bool { return n.ASN == 0 || n.Relation == 0 }) &&
		!slices.ContainsFunc(p.Exceptions, func(x policy.Exception) bool { return x.Destination == 0 || x.From == policy.Selector{} })
}
