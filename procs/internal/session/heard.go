package session

import (
	"net/netip"

	"hlpr/ipc"
)

// A heard table holds what the neighbors have said of one kind, and knows which rows an earlier session left.
type heard[K, V comparable] struct {
	*ipc.Table[K, V]
	from    func(K) netip.Addr
	stale   map[netip.Addr]map[K]bool
	changed func(K) // may be nil
}

// A heardTable is a heard table of any type.
type heardTable interface {
	markStale(netip.Addr)
	sweep(netip.Addr)
	keepOnly(func(netip.Addr) bool)
}

func newHeard[K, V comparable](p *process, spec ipc.Spec[K, V], from func(K) netip.Addr) *heard[K, V] {
	h := &heard[K, V]{Table: ipc.Own(p.node, spec), from: from, stale: map[netip.Addr]map[K]bool{}}
	h.Persist(p.journal(spec.Name), p.settings.RestartTime)
	p.heard = append(p.heard, h)
	return h
}

// store notes a row that has just been said, or taken back.
func (h *heard[K, V]) store(k K, v V, present bool) {
	if delete(h.stale[h.from(k)], k); present {
		h.Set(k, v)
	} else {
		h.Delete(k)
	}
	if h.changed != nil {
		h.changed(k)
	}
}

func (h *heard[K, V]) markStale(neighbor netip.Addr) {
	h.stale[neighbor] = map[K]bool{}
	for k := range h.All() {
		if h.from(k) == neighbor {
			h.stale[neighbor][k] = true
		}
	}
}

func (h *heard[K, V]) sweep(neighbor netip.Addr) {
	for k := range h.stale[neighbor] {
		h.store(k, *new(V), false)
	}
	delete(h.stale, neighbor)
}

func (h *heard[K, V]) keepOnly(kept func(netip.Addr) bool) {
	for k := range h.All() {
		if !kept(h.from(k)) {
			h.Delete(k)
		}
	}
}
