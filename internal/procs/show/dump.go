package show

import (
	"context"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/bgp/mrt"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// A Dump is a router's tables, for an MRT file.
type Dump struct {
	id    netip.Addr
	peers []mrt.Peer // the router itself first, for its own prefixes and HLP's routes
	rows  map[netip.Prefix][]mrt.Row
}

// Tables reads what each BGP neighbor has sent, and the other routes that BGP neighbors could get.
func Tables(ctx context.Context, node *proc.Node) (Dump, error) {
	config, err := proc.Configuration(ctx, node)
	if err != nil {
		return Dump{}, err
	}
	neighbors, err := Neighbors(ctx, node)
	if err != nil {
		return Dump{}, err
	}
	heard, adverts := bus.Follow(node, schema.HeardRoutes, nil), bus.Follow(node, schema.Adverts, nil)
	if err := node.Sync(ctx); err != nil {
		return Dump{}, err
	}

	d := Dump{config.Router.ID, []mrt.Peer{{ASN: config.Router.ASN, ID: config.Router.ID}}, map[netip.Prefix][]mrt.Row{}}
	index := map[netip.Addr]int{}
	for _, n := range neighbors {
		if n.Protocol == "bgp" {
			index[n.Address], d.peers = len(d.peers), append(d.peers, mrt.Peer{Address: n.Address.WithZone(""), ASN: n.ASN, ID: n.ID})
		}
	}
	for p, advert := range adverts.All() {
		if advert.HLP || !advert.From.IsValid() && advert.Kind == hlp.Customer {
			d.rows[p] = append(d.rows[p], mrt.Row{Attributes: advert.Attributes})
		}
	}
	for k, a := range heard.All() {
		if peer, known := index[k.Neighbor]; known { // else a reload has added it just now
			d.rows[k.Prefix] = append(d.rows[k.Prefix], mrt.Row{Peer: peer, Attributes: a})
		}
	}
	return d, nil
}

// Write writes the dump as TABLE_DUMP_V2, and returns how many prefixes it has.
func (d Dump) Write(out io.Writer) (int, error) {
	w, err := mrt.NewWriter(out, time.Now(), d.id, d.peers)
	if err != nil {
		return 0, err
	}
	for _, p := range slices.SortedFunc(maps.Keys(d.rows), netip.Prefix.Compare) {
		slices.SortFunc(d.rows[p], func(a, b mrt.Row) int { return a.Peer - b.Peer })
		if err := w.Write(p, d.rows[p]); err != nil {
			return 0, err
		}
	}
	return len(d.rows), w.Flush()
}
