package locrib

import (
	"net/netip"
	"slices"

	"hlpr/internal/flat"
)

// A pass goes over some blocks of the table, a few at a time, for the prefixes that are to be decided again.
type pass struct {
	blocks   []flat.Block
	concerns func(netip.Prefix, flat.List) bool
	queued   bool
	general  bool // it is not that of a next hop
}

// mostGeneralPasses is how many may wait, before one pass over everything takes their place.
const mostGeneralPasses = 8

func (r *RIB) start(p *pass, blocks []flat.Block) {
	if len(blocks) == 0 {
		p.blocks = nil // which gives their memory back
		return
	}
	p.blocks = blocks
	if !p.queued {
		p.queued = true
		r.passes = append(r.passes, p)
	}
}

// revisit has the prefixes of a next hop decided again.
func (r *RIB) revisit(hop *nextHop) {
	hop.revisit.concerns = func(_ netip.Prefix, list flat.List) bool {
		return r.entries.Find(list, func(e *entry) bool { return r.paths.Value(e.path).via == hop }) != nil
	}
	r.start(&hop.revisit, hop.prefixes.Blocks())
}

// RevisitAll has every prefix decided again.
func (r *RIB) RevisitAll() {
	r.passes = slices.DeleteFunc(r.passes, func(p *pass) bool { return p.general })
	r.start(&pass{concerns: func(netip.Prefix, flat.List) bool { return true }, general: true}, r.byPrefix.Blocks())
}

// RevisitWithin has the prefixes that overlap some address space decided again.
func (r *RIB) RevisitWithin(overlaps func(netip.Prefix) bool) {
	waiting := 0
	for _, p := range r.passes {
		if p.general {
			waiting++
		}
	}
	if waiting == mostGeneralPasses {
		r.RevisitAll()
		return
	}
	blocks := slices.DeleteFunc(r.byPrefix.Blocks(), func(b flat.Block) bool { return !overlaps(b.Prefix()) })
	r.start(&pass{concerns: func(p netip.Prefix, _ flat.List) bool { return overlaps(p) }, general: true}, blocks)
}

// Touch has one prefix decided again.
func (r *RIB) Touch(p netip.Prefix) { r.stale.Push(p) }

// Drain yields the prefixes that are to be decided again. It stops after looking at about limit of them, and
// reports whether more remain. Updates and passes share the limit, and passes take turns. So neither a full
// table nor the loss of one holds up the loss of a small peer, or an update.
func (r *RIB) Drain(limit int, yield func(netip.Prefix)) (more bool) {
	if r.igpChanged {
		r.followIGP()
	}
	forUpdates := min(r.stale.Len(), limit-limit/2)
	for limit > forUpdates && len(r.passes) > 0 {
		limit -= r.advancePass(yield)
	}
	for n := max(limit, forUpdates); n > 0 && r.stale.Len() > 0; n-- {
		yield(r.stale.Pop())
	}
	return r.stale.Len()+len(r.passes) > 0
}

// advancePass does one block of the pass whose turn it is.
func (r *RIB) advancePass(yield func(netip.Prefix)) (looked int) {
	next := r.passes[0]
	r.passes[0], r.passes = nil, r.passes[1:]
	next.queued = false
	if len(next.blocks) == 0 {
		return 1
	}
	block := next.blocks[0]
	r.start(next, next.blocks[1:])
	for p, list := range r.byPrefix.Within(block) {
		looked++
		if next.concerns(p, list) {
			yield(p)
		}
	}
	return max(looked, 1)
}
