// Package locrib is BGP's decision process (RFC 4271, 9.1). It holds every peer's paths, and selects among them.
//
// A path is a candidate if its peer is up, import policy accepts it, and its next hop resolves. An [Algorithm]
// drops candidates step by step until one is left. That gives a [route.Choice] for forwarding, and a
// [route.Advert] for export.
//
// The input methods only take notes. [RIB.Drain] yields the prefixes that they concern, a bounded number at a
// time, and [RIB.Select] decides one. Paths are filed under their peer's next hops, so the loss of a peer, a change
// of its policy or a change in the IGP costs only the paths that hang on it.
//
// The package imports wire, route, policy and nexthop. It knows nothing of HLP, and does no I/O.
package locrib

import (
	"iter"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/flat"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// A RIB is the paths of one router.
type RIB struct {
	// Invalid says which origins the RPKI refutes. It may be nil. When its answers change, call RevisitWithin.
	Invalid func(p netip.Prefix, origin routing.ASN) bool
	// OnOffense hears of a path that an honest peer does not send, and with no flaw when that is over. It may be nil.
	OnOffense func(from netip.Addr, p netip.Prefix, a wire.Attributes, flaw route.Flaw)

	config   Config
	peers    map[netip.Addr]*peer
	lastPeer *peer // paths come in runs from one peer
	degraded map[netip.Addr]bool

	byPrefix flat.PrefixIndex[flat.List]
	entries  flat.Lists[entry]
	paths    flat.Pool[received]

	igp        *nexthop.Table // nil where nothing tracks next hops
	igpChanged bool

	stale   flat.Backlog[netip.Prefix]
	passes  []*pass
	scratch selection
}

// received is a path as its peer sent it. Many prefixes share one.
type received struct {
	attributes wire.Attributes
	via        *nextHop
	id         route.PathID
}

// An entry is one path of one prefix.
type entry struct {
	path    flat.Ref
	offense route.Flaw // as last reported
	stray   bool       // it counts among its peer's paths with a stray LOCAL_PREF

	current  bool // it stays among equals, and traffic returns to it once it is not degraded
	carrying bool // packets take it
}

// New returns a RIB without paths.
func New(c Config) *RIB {
	r := &RIB{peers: map[netip.Addr]*peer{}, byPrefix: flat.NewPrefixIndex[flat.List]()}
	r.Configure(c)
	return r
}

// Update notes a peer's path; the zero Attributes withdraw it. It may arrive before the session is known to be up.
func (r *RIB) Update(from netip.Addr, p netip.Prefix, id route.PathID, a wire.Attributes) {
	if a.IsZero() {
		r.withdraw(from, p, func(path *received) bool { return path.id == id })
		return
	}
	sender := r.peer(from)
	path := received{a, r.nextHopOf(sender, p, a), id}
	list, _ := r.byPrefix.Get(p)
	e := r.entries.Find(list, func(e *entry) bool {
		old := r.paths.Value(e.path)
		return old.via.peer == sender && old.id == id
	})
	if e == nil {
		r.entries.Push(&list, entry{path: r.paths.Acquire(path)})
		r.byPrefix.Set(p, list)
		path.via.prefixes.Add(p)
		r.stale.Push(p)
		return
	}
	old := r.paths.Value(e.path)
	if r.paths.Replace(&e.path, path) {
		path.via.prefixes.Add(p)
		r.unfile(old.via, p)
		r.stale.Push(p)
	}
}

// withdraw removes some of a peer's paths for a prefix.
func (r *RIB) withdraw(from netip.Addr, p netip.Prefix, concerned func(*received) bool) {
	before, _ := r.byPrefix.Get(p)
	list := before
	for e := range r.entries.All(before) {
		path := r.paths.Value(e.path)
		if path.via.peer.addr != from || !concerned(&path) {
			continue
		}
		r.noteOffense(e, p, &path, 0)
		path.via.peer.noteStray(e, 0, false)
		r.paths.Release(e.path)
		r.entries.Delete(&list, func(other *entry) bool { return other == e })
		r.unfile(path.via, p)
		r.stale.Push(p)
	}
	if list == 0 {
		r.byPrefix.Delete(p)
	} else if list != before {
		r.byPrefix.Set(p, list)
	}
}

// Flush withdraws all the paths of a peer, at once.
func (r *RIB) Flush(from netip.Addr) {
	sender := r.peers[from]
	if sender == nil {
		return
	}
	for _, hop := range sender.nextHops {
		for _, block := range hop.prefixes.Blocks() {
			for p := range r.byPrefix.Within(block) {
				r.withdraw(from, p, func(*received) bool { return true })
			}
		}
	}
}

// A Key names one path.
type Key struct {
	From   netip.Addr
	Prefix netip.Prefix
	ID     route.PathID
}

// Keys yields those of all paths. The current one may be withdrawn meanwhile.
func (r *RIB) Keys() iter.Seq[Key] {
	return func(yield func(Key) bool) {
		for p, list := range r.byPrefix.All() {
			for e := range r.entries.All(list) {
				path := r.paths.Value(e.path)
				if !yield(Key{path.via.peer.addr, p, path.id}) {
					return
				}
			}
		}
	}
}

// Keep takes over the choice that a prefix had before a restart, once its paths are here. An algorithm that
// keeps the path in use then moves no traffic.
func (r *RIB) Keep(p netip.Prefix, choice route.Choice) {
	list, _ := r.byPrefix.Get(p)
	for e := range r.entries.All(list) {
		from := r.paths.Value(e.path).via.peer.addr
		_, shares := choice.Equals.Find(func(hop route.NextHop) bool { return hop.Neighbor == from })
		e.current = from == choice.Primary.Neighbor
		e.carrying = e.current || shares
	}
	r.stale.Push(p)
}
