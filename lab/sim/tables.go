package sim

import (
	"iter"
	"net/netip"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/linkstate"
	hlpspeaker "hlpr/internal/hlp/speaker"
	"hlpr/internal/procs/session/neighbor"
)

// These stand in for the bus between a router's speakers and its engines.

// A followed table tells an engine of each change. A row that is absent has the zero value.
type followed[K, V comparable] struct {
	neighbor.Table[K, V]
	changed func(k K, v V, present bool)
}

func follow[K, V comparable](changed func(k K, v V, present bool)) neighbor.Table[K, V] {
	return followed[K, V]{neighbor.NewMap[K, V](), changed}
}

func (t followed[K, V]) Swap(k K, v V) (old V, existed bool) {
	old, existed = t.Table.Swap(k, v)
	if !existed || old != v {
		t.changed(k, v, true)
	}
	return old, existed
}

func (t followed[K, V]) Delete(k K) {
	if _, existed := t.Get(k); existed {
		t.Table.Delete(k)
		t.changed(k, *new(V), false)
	}
}

// A pipe is a followed table that stores nothing, which halves the memory of a large network. The engine has the
// only copy, and has to be flushed when a session's rows are due to go.
type pipe[K, V comparable] func(k K, v V, present bool)

func (pipe[K, V]) Get(K) (none V, exists bool) { return none, false }
func (pipe[K, V]) All() iter.Seq2[K, V]        { return func(func(K, V) bool) {} }
func (t pipe[K, V]) Part(K) iter.Seq2[K, V]    { return t.All() }
func (pipe[K, V]) Parts() iter.Seq[K]          { return func(func(K) bool) {} }
func (t pipe[K, V]) Delete(k K)                { t(k, *new(V), false) }

func (t pipe[K, V]) Swap(k K, v V) (old V, existed bool) {
	t(k, v, true)
	return old, false
}

// whole is a source that is always complete. Its size matters only to limits, of which there are none.
type whole struct{}

func (whole) Complete() bool { return true }
func (whole) Len() int       { return 0 }

// noRecords is the prefix map, which is not flooded.
type noRecords struct {
	whole
	pipe[hlp.ASN, hlp.FloodedRecord]
}

type floodedLSAs struct {
	whole
	base *linkstate.Base
}

func (t floodedLSAs) All() iter.Seq2[hlp.Link, hlp.FloodedLSA] { return t.base.Links() }

func (t floodedLSAs) Get(link hlp.Link) (hlp.FloodedLSA, bool) {
	flooded := t.base.Link(link)
	return flooded, flooded != hlp.FloodedLSA{}
}

type toldFPVs struct {
	whole
	router *router
}

type fpvKey = hlpspeaker.RecipientDestination

func (t toldFPVs) Get(k fpvKey) (hlp.FPV, bool) {
	return t.router.decision.Tells(k.Recipient, k.Destination)
}

func (t toldFPVs) Part(k fpvKey) iter.Seq2[fpvKey, hlp.FPV] { return t.of(k.Recipient) }

func (t toldFPVs) All() iter.Seq2[fpvKey, hlp.FPV] {
	var all []hlp.Recipient
	for class := hlp.Customers; class < hlp.Mates; class <<= 1 {
		all = append(all, hlp.Recipient{Class: class})
	}
	for _, p := range t.router.ports {
		all = append(all, hlp.Recipient{Neighbor: p.address()}, hlp.Recipient{Class: hlp.Mates, Neighbor: p.address()})
	}
	return t.of(all...)
}

func (t toldFPVs) of(recipients ...hlp.Recipient) iter.Seq2[fpvKey, hlp.FPV] {
	return func(yield func(fpvKey, hlp.FPV) bool) {
		for _, to := range recipients {
			for dest, fpv := range t.router.decision.Told(to) {
				if !yield(fpvKey{Recipient: to, Destination: dest}, fpv) {
					return
				}
			}
		}
	}
}

// trusting is a neighbor.Output for neighbors that have no limits, send nothing malformed, and are never removed.
type trusting struct{}

func (trusting) Refuse(_ netip.Addr, why *bgp.Notification)             { panic(why) }
func (trusting) Exceeded(_ netip.Addr, _ string, why *bgp.Notification) { panic(why) }
func (trusting) Released(netip.Addr)                                    {}
