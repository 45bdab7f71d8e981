package session

import (
	"net/netip"
	"time"

	"hlpr/internal/flat"
	"hlpr/ipc"
)

// A heard table holds what the neighbors have said of one kind, and knows which rows an earlier session left.
type heard[K, V comparable] struct {
	*ipc.Table[K, V]
	from    func(K) netip.Addr
	stale   map[netip.Addr]flat.Index[K, flat.Ref]
	changed func(k K, rows int) // with the change in the number of rows; may be nil
}

// A heardTable is a heard table of any type.
type heardTable interface {
	markStale(netip.Addr)
	sweep(netip.Addr)
	keepOnly(func(netip.Addr) bool)
}

func newHeard[K, V comparable](p *process, spec ipc.Spec[K, V], keep time.Duration, from func(K) netip.Addr) *heard[K, V] {
	h := &heard[K, V]{Table: ipc.Own(p.node, spec), from: from, stale: map[netip.Addr]flat.Index[K, flat.Ref]{}}
	h.Persist(p.journal(spec.Name), keep)
	p.heard = append(p.heard, h)
	return h
}

// store notes a row that has just been said, or taken back.
func (h *heard[K, V]) store(k K, v V, present bool) {
	if len(h.stale) > 0 {
		if stale := h.stale[h.from(k)]; stale != nil {
			stale.Delete(k)
		}
	}
	rows := h.Len()
	if present {
		h.Set(k, v)
	} else {
		h.Delete(k)
	}
	if h.changed != nil {
		h.changed(k, h.Len()-rows)
	}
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

func (h *heard[K, V]) keepOnly(kept func(netip.Addr) bool) {
	for k := range h.All() {
		if !kept(h.from(k)) {
			h.Delete(k)
		}
	}
}
