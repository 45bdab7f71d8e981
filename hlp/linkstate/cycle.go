package linkstate

import (
	"maps"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/flat"
)

// A Cycle reports that a provider is in the cone of its own customer, which voids HLP's proof of loop
// freedom. The member with the highest AS number and its customer in the cycle both see this, and
// suspend the link between them: it carries no route until the cycle is gone. What remains is a
// hierarchy again. The provider goes on listening to the customer, to learn when that is.
type Cycle struct {
	Neighbor hlp.ASN  // the other end of the suspended link
	Members  hlp.Path // each a provider of the next, and the last of the first; empty once it is gone
}

// findCycles updates b.cycles, and returns the difference.
func (b *Base) findCycles() []Cycle {
	cycles := map[hlp.ASN]hlp.Path{}
	suspend := func(neighbor, top, bottom hlp.ASN, witness func(*neighbor) bool) {
		if members := b.cycleThrough(top, bottom, witness); members != nil {
			cycles[neighbor] = hlp.PathOf(members...)
		}
	}
	for l := range b.linksAbove(b.self) {
		for c := range b.copies.All(l.copies) {
			if n := b.neighbors.At(c.from); n.relation == hlp.Customer {
				suspend(n.asn, b.asn, n.asn, func(w *neighbor) bool { return w.asn == n.asn && w.relation == hlp.Customer })
			}
		}
	}
	for _, provider := range b.providers {
		suspend(provider, provider, b.asn, func(w *neighbor) bool {
			_, suspended := cycles[w.asn]
			return w == b.neighbors.At(b.ourselves) || w.relation == hlp.Customer && !suspended
		})
	}
	if maps.Equal(cycles, b.cycles) {
		return nil
	}

	var changes []Cycle
	all := slices.AppendSeq(slices.Collect(maps.Keys(cycles)), maps.Keys(b.cycles))
	slices.Sort(all)
	for _, neighbor := range slices.Compact(all) {
		if cycles[neighbor] != b.cycles[neighbor] {
			changes = append(changes, Cycle{neighbor, cycles[neighbor]})
		}
	}
	b.cycles = cycles
	return changes
}

// cycleThrough looks for a way from bottom down to its provider top, through ASes numbered below top
// and over links that a witness says are up. It returns the cycle, starting with top and bottom.
func (b *Base) cycleThrough(top, bottom hlp.ASN, witness func(*neighbor) bool) []hlp.ASN {
	start, known := b.ases.Find(top)
	if !known || bottom > top {
		return nil
	}
	vouches := func(c *lsaCopy) bool { return c.Up() && witness(b.neighbors.At(c.from)) }
	below := map[flat.Slot]flat.Slot{}
	for queue := []flat.Slot{start}; len(queue) > 0; queue = queue[1:] {
		if b.ases.Key(queue[0]) == bottom {
			members := []hlp.ASN{top}
			for at := queue[0]; at != start; at = below[at] {
				members = append(members, b.ases.Key(at))
			}
			return members
		}
		for l := range b.linksAbove(queue[0]) {
			_, seen := below[l.provider]
			if !seen && b.ases.Key(l.provider) < top && b.copies.Find(l.copies, vouches) != nil {
				below[l.provider] = queue[0]
				queue = append(queue, l.provider)
			}
		}
	}
	return nil
}
