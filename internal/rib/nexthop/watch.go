package nexthop

import (
	"iter"
	"net/netip"

	"github.com/gaissmai/bart"
)

// A Watchlist says what hangs on which addresses, so that a change in a route reworks just that.
// The zero Watchlist is empty and ready to use.
type Watchlist[T comparable] struct{ byAddress bart.Table[map[T]bool] }

func host(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr.WithZone(""), addr.BitLen()) }

// Add notes that something hangs on an address. An unset address is ignored.
func (w *Watchlist[T]) Add(addr netip.Addr, watcher T) {
	if watchers, known := w.byAddress.Get(host(addr)); known {
		watchers[watcher] = true
	} else if addr.IsValid() {
		w.byAddress.Insert(host(addr), map[T]bool{watcher: true})
	}
}

// Remove undoes Add.
func (w *Watchlist[T]) Remove(addr netip.Addr, watcher T) {
	watchers, _ := w.byAddress.Get(host(addr))
	delete(watchers, watcher)
	if len(watchers) == 0 {
		w.byAddress.Delete(host(addr))
	}
}

// Within yields what hangs on the addresses of a prefix.
func (w *Watchlist[T]) Within(p netip.Prefix) iter.Seq[T] {
	return func(yield func(T) bool) {
		for _, watchers := range w.byAddress.Subnets(p) {
			for watcher := range watchers {
				if !yield(watcher) {
					return
				}
			}
		}
	}
}
