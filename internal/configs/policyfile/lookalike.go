package policyfile

import (
	"fmt"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// A source is a neighbor that offers routes.
type source struct {
	Neighbor
	imports chain
}

// A field is the sources that a search tries, and all their import rules.
type field struct {
	sources []source
	rules   []*policy.Rule
}

// A target stands for the neighbors that export treats alike.
type target struct {
	Neighbor
	members []Neighbor
	exports chain
	prefer  []hlp.ASN // of its ranking
}

// enoughAlike is how many ASes must stand for those that policy treats alike. A witness gives parts to four
// ASes: two sources, a target and a destination. So one of four is always free.
const enoughAlike = 4

// alike sorts the external neighbors into groups by their traits and a key, and keeps enough of each.
func (s *search) alike(key func(Neighbor) string) (groups [][]Neighbor) {
	at := map[string]int{}
	for _, n := range s.Neighbors {
		if n.Relation == hlp.Internal {
			continue
		}
		k := fmt.Sprintln(n.Relation, n.Arrangement, n.Indirect, n.Backup, n.BGP, key(n))
		if i, seen := at[k]; !seen {
			at[k], groups = len(groups), append(groups, []Neighbor{n})
		} else if len(groups[i]) < enoughAlike && !hasAS(groups[i], n.ASN) {
			groups[i] = append(groups[i], n)
		}
	}
	return groups
}

func hasAS(neighbors []Neighbor, as hlp.ASN) bool {
	return slices.ContainsFunc(neighbors, func(n Neighbor) bool { return n.ASN == as })
}

// importsOf lists the import rules that bear on a neighbor. It leaves out those that ask about the path:
// at most they reject, and some path is taken to get past them.
func (s *search) importsOf(n Neighbor) []int {
	return indicesOf(s.Import, func(r *policy.Rule) bool {
		return r.From.Select(n.Neighbor) && pathCondition(*r) == "" && (r.Action != "" || changesRoute(*r))
	})
}

// unfilteredImportsOf leaves out the filters too. Every route that they let in fares the same without them.
func (s *search) unfilteredImportsOf(n Neighbor) []int {
	kept := slices.DeleteFunc(s.importsOf(n), func(i int) bool { return s.Import[i].Action == policy.Reject })
	return upToLast(s.Import, kept, changesRoute)
}

func (s *search) fieldOf(imports func(Neighbor) []int) (f field) {
	used := map[int]bool{}
	for _, group := range s.alike(func(n Neighbor) string { return keyOf(imports(n)) + keyOf(s.mentionsAsSource(n)...) }) {
		c := chainOf(s.Import, imports(group[0]))
		for _, n := range group {
			f.sources = append(f.sources, source{n, c})
		}
		for _, i := range c.indices {
			if !used[i] {
				used[i], f.rules = true, append(f.rules, &s.Import[i])
			}
		}
	}
	return f
}

// mentionsAsSource lists the places beyond the import rules that pick a neighbor's routes.
func (s *search) mentionsAsSource(n Neighbor) [][]int {
	return [][]int{
		indicesOf(s.Export, func(r *policy.Rule) bool { return len(r.From) > 0 && r.From.Select(n.Neighbor) }),
		indicesOf(s.Rankings, func(r *policy.Ranking) bool { return slices.Contains(r.Prefer, n.ASN) }),
		indicesOf(s.Exceptions, func(x *policy.Exception) bool { return x.From.Selects(n.Neighbor) }),
		indicesOf(s.fromAS, func(as *hlp.ASN) bool { return *as == n.ASN }),
	}
}

// exportsOf lists the export rules that bear on whether a neighbor gets a route.
func (s *search) exportsOf(n Neighbor) []int {
	kept := indicesOf(s.Export, func(r *policy.Rule) bool { return r.To.Select(n.Neighbor) && (r.Action != "" || editsCommunities(*r)) })
	return upToLast(s.Export, kept, func(r policy.Rule) bool { return r.Action == policy.Reject || r.Action == policy.Pass })
}

func (s *search) targets() (targets []target) {
	prefer := map[hlp.ASN][]hlp.ASN{}
	for _, r := range s.Rankings {
		prefer[r.For] = r.Prefer
	}
	for _, group := range s.alike(func(n Neighbor) string {
		exceptions := indicesOf(s.Exceptions, func(x *policy.Exception) bool { return x.To.Selects(n.Neighbor) })
		return keyOf(s.exportsOf(n), exceptions) + fmt.Sprint(prefer[n.ASN])
	}) {
		targets = append(targets, target{group[0], group, chainOf(s.Export, s.exportsOf(group[0])), prefer[group[0].ASN]})
	}
	return targets
}

// getsAll reports whether the relation with a neighbor withholds no route from it.
func (n Neighbor) getsAll() bool { return n.Relation == hlp.Customer || n.isSibling() }

func (n Neighbor) isSibling() bool { return n.Arrangement == policy.Sibling }
