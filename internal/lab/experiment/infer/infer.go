// Package infer derives from BGP routes the hierarchy of the paper's transition plan (section 6.2.2):
// stubs, which only ever end a path, below transit ASes. It imports hlp, bgp/wire and internal/bgp/mrt.
package infer

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/bgp/mrt"
)

// A Hierarchy is the two levels of ASes that a table shows.
type Hierarchy struct {
	ASes         []AS         // by number
	TransitLinks [][2]hlp.ASN // between transit ASes, in order, each with its lower number first
	Prefixes     int
	StubPrefixes int // those that only stubs originate
}

// An AS is a stub or a transit AS.
type AS struct {
	ASN       hlp.ASN
	Stub      bool
	Providers []hlp.ASN // of a stub, by number
}

// FromFile infers the hierarchy from the rows of an MRT table dump.
func FromFile(ctx context.Context, path string) (*Hierarchy, mrt.Skipped, error) {
	e := evidence{transit: map[hlp.ASN]bool{}, links: map[[2]hlp.ASN]struct{}{}, origins: map[origin]struct{}{}}
	var last wire.Attributes
	var end hlp.ASN
	skipped, err := mrt.ReadFile(path, func(row mrt.Entry) error {
		if row.Kind == mrt.TableRow {
			if row.Attributes != last {
				last, end = row.Attributes, e.addPath(row.Attributes.Path())
			}
			if end != 0 {
				e.origins[origin{row.Prefix, end}] = struct{}{}
			}
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, skipped, err
	} else if len(e.origins) == 0 {
		return nil, skipped, fmt.Errorf("%s has no table row with an AS path; give a table dump (a RIB), not a file of updates", path)
	}
	return e.hierarchy(), skipped, nil
}

// evidence is what the paths have shown so far.
type evidence struct {
	transit map[hlp.ASN]bool // it has every AS
	links   map[[2]hlp.ASN]struct{}
	origins map[origin]struct{}
}

type origin struct {
	prefix netip.Prefix
	asn    hlp.ASN
}

// addPath returns the AS that originates the route; zero if the path names none.
//
// A set has no order, so it shows neither links nor the roles of its members, unless it holds just one
// other AS. It does show that the AS before it carries the routes of others, and originates their aggregate.
func (e *evidence) addPath(path wire.Path) (end hlp.ASN) {
	var previous hlp.ASN
	for _, segment := range path {
		ases := segment.ASes
		if segment.Set {
			ases = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(ases))), func(asn hlp.ASN) bool { return asn == previous })
		}
		if segment.Set && len(ases) > 1 {
			if previous != 0 {
				e.transit[previous] = true
			}
			previous = 0
			continue
		}
		for _, asn := range ases {
			if previous != 0 && previous != asn {
				e.transit[previous] = true
				e.links[[2]hlp.ASN{min(previous, asn), max(previous, asn)}] = struct{}{}
			}
			if _, known := e.transit[asn]; !known {
				e.transit[asn] = false
			}
			previous, end = asn, asn
		}
	}
	return end
}

func (e *evidence) hierarchy() *Hierarchy {
	h, providers := &Hierarchy{}, map[hlp.ASN][]hlp.ASN{}
	inOrder := func(a, b [2]hlp.ASN) int { return cmp.Or(cmp.Compare(a[0], b[0]), cmp.Compare(a[1], b[1])) }
	for _, link := range slices.SortedFunc(maps.Keys(e.links), inOrder) {
		switch a, b := link[0], link[1]; {
		case !e.transit[a]:
			providers[a] = append(providers[a], b)
		case !e.transit[b]:
			providers[b] = append(providers[b], a)
		default:
			h.TransitLinks = append(h.TransitLinks, link)
		}
	}
	for _, asn := range slices.Sorted(maps.Keys(e.transit)) {
		h.ASes = append(h.ASes, AS{asn, !e.transit[asn], providers[asn]})
	}
	fromTransit := make(map[netip.Prefix]bool, len(e.origins))
	for o := range e.origins {
		fromTransit[o.prefix] = fromTransit[o.prefix] || e.transit[o.asn]
	}
	for _, transit := range fromTransit {
		h.Prefixes++
		if !transit {
			h.StubPrefixes++
		}
	}
	return h
}
