package fea

import (
	"cmp"
	"slices"

	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
)

// A group is fragile if all its gateways are on one interface. When that loses its carrier the kernel deletes the group,
// and walks its whole table for the routes, holding the lock on all network configuration. It does so for each such group,
// however few routes it has. So the larger the table, the fewer of them an interface gets; its other routes are plain.
const (
	// walkBudget is how many routes the loss of one interface may make the kernel walk, for its small groups.
	walkBudget = 1 << 20
	// leastFragile is how many groups an interface gets with any table.
	leastFragile = 2
	// largeShare is the part of the table, as one in so many, that is worth a walk.
	largeShare = 16
)

func fragileAllowed(table int) int { return max(leastFragile, walkBudget/max(table, 1)) }
func large(routes, table int) bool { return routes*largeShare >= table }

// fragileOn returns the interface that a group would go with, or zero. An ECMP set does not count: no plain route can stand in for it.
func fragileOn(members schema.KernelGroup) int {
	if !alone(members).Shares.IsZero() || members.Backup.IsValid() && members.Backup.Interface != members.Primary.Interface {
		return 0
	}
	return members.Primary.Interface
}

func (g *groups) countFragile(one *group, change int) {
	iface := fragileOn(one.members)
	g.fragile[iface] += change
	if g.fragile[iface] == 0 || iface == 0 {
		delete(g.fragile, iface)
	}
}

// admits reports whether there is room for another group, for some routes of a table.
func (g *groups) admits(members schema.KernelGroup, routes, table int) bool {
	needed := 1
	for _, m := range membersOf(members) {
		if g.gateways[m.Gateway] == 0 {
			needed++
		}
	}
	if g.size()+needed > g.limit {
		g.crowded = g.crowded || large(routes, table)
		return false
	}
	return large(routes, table) || g.fragile[fragileOn(members)] < fragileAllowed(table)
}

func (g *groups) size() int { return len(g.byID) + len(g.objects) }

// shed retires the smallest groups of the interfaces that have more fragile ones than a table of this size allows.
func (g *groups) shed(table int) (retired bool) {
	for iface, count := range g.fragile {
		excess := count - fragileAllowed(table)
		if excess <= 0 {
			continue
		}
		var small []*group
		for id, one := range g.byID {
			if !one.retired && fragileOn(one.members) == iface && !large(g.routes[id], table) {
				small = append(small, one)
			}
		}
		slices.SortFunc(small, func(a, b *group) int { return cmp.Or(g.routes[a.id]-g.routes[b.id], cmp.Compare(b.id, a.id)) })
		for _, one := range small[:min(excess, len(small))] {
			g.change(one, func(one *group) { one.retired = true })
			retired = true
		}
	}
	return retired
}

// makeRoom moves routes off the groups that are too many, and on to groups where the cap has room again.
func (f *fib) makeRoom(freed bool) {
	table := f.entries.Len()
	if f.groups.shed(table) {
		for _, t := range f.tables {
			t.byRoute.Mark(func(r *schema.KernelRoute) bool {
				return f.groups.byID[r.Group] != nil && f.groups.byID[r.Group].retired
			})
		}
	}
	if freed && f.groups.crowded {
		f.groups.crowded = false
		f.byEntry.Mark(func(e *rib.Entry) bool { return large(f.byEntry.Count(*e), table) })
	}
}
