package session

import (
	"net/netip"
	"time"

	"hlpr/internal/flat"
	"hlpr/internal/ipc/bus"
)

// A heard table holds what the neighbors have said of one kind, and knows which rows an earlier session left.
type heard[K, V comparable] struct {
	*bus.Table[K, V]
	from    func(K) netip.Addr
	stale   map[netip.Addr]flat.Index[K, flat.Ref]
	usages  *usages
	weigh   func(K, V) (_ measure, bytes int) // nil if the rows are counted elsewhere
	changed func(K)                           // may be nil
}

// A heardTable is a heard table of any type.
type heardTable interface {
	markStale(netip.Addr)
	sweep(netip.Addr)
	shed(netip.Addr, measure)
	restore(kept func(netip.Addr) bool)
}

func newHeard[K, V comparable](p *process, spec bus.Spec[K, V], keep time.Duration, from func(K) netip.Addr) *heard[K, V] {
	h := &heard[K, V]{Table: bus.Own(p.node, spec), from: from, usages: &p.usages, stale: map[netip.Addr]flat.Index[K, flat.Ref]{}}
	h.Persist(p.journal(spec.Name), keep)
	p.heard = append(p.heard, h)
	return h
}

// store notes a row that has just been said, or taken back. It returns the row's size.
func (h *heard[K, V]) store(k K, v V, present bool) (bytes int) {
	if len(h.stale) > 0 {
		if stale := h.stale[h.from(k)]; stale != nil {
			stale.Delete(k)
		}
	}
	var old V
	var existed bool
	if present {
		old, existed = h.Swap(k, v)
		bytes = h.count(k, v, 1)
	} else if old, existed = h.Get(k); existed {
		h.Delete(k)
	}
	if existed {
		h.count(k, old, -1)
	}
	if h.changed != nil {
		h.changed(k)
	}
	return bytes
}

func (h *heard[K, V]) count(k K, v V, sign int64) (bytes int) {
	if h.weigh == nil {
		return 0
	}
	m, bytes := h.weigh(k, v)
	used := h.usages.of(h.from(k))
	used[m] += sign
	used[size] += sign * int64(bytes)
	return bytes
}

func (h *heard[K, V]) markStale(neighbor netip.Addr) {
	stale := flat.NewIndex[K, flat.Ref]()
	for k := range h.All() {
		if h.from(k) == neighbor {
			stale.Set(k, 0)
		}
	}
	h.stale[neighbor] = stale
}

func (h *heard[K, V]) sweep(neighbor netip.Addr) {
	h.sweepIf(neighbor, func(K) bool { return true })
	delete(h.stale, neighbor)
}

func (h *heard[K, V]) sweepIf(neighbor netip.Addr, goes func(K) bool) {
	if stale := h.stale[neighbor]; stale != nil {
		for k := range stale.All() {
			if goes(k) {
				h.store(k, *new(V), false)
			}
		}
	}
}

// shed removes the stale rows that count toward a measure.
func (h *heard[K, V]) shed(neighbor netip.Addr, m measure) {
	if h.weigh != nil {
		h.sweepIf(neighbor, func(k K) bool {
			kind, _ := h.weigh(k, *new(V))
			return m == kind || m == size
		})
	}
}

// restore counts the rows from the journal that are to be kept, and deletes the others.
func (h *heard[K, V]) restore(kept func(netip.Addr) bool) {
	for k, v := range h.All() {
		if kept(h.from(k)) {
			h.count(k, v, 1)
		} else {
			h.Delete(k)
		}
	}
}
