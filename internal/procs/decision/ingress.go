package decision

import (
	"fmt"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// rankingsInForce leaves out the rankings that forwarding could not match. The kernel tells a neighbor's packets
// by their interface, so a neighbor that shares one with another AS gets the router's own routes.
func (d *Decider) rankingsInForce() (rankings []policy.Ranking) {
	ases := map[int][]hlp.ASN{}
	note := func(iface int, as hlp.ASN) {
		if !slices.Contains(ases[iface], as) {
			ases[iface] = append(ases[iface], as)
		}
	}
	for session, adj := range d.Adjacencies.All() {
		if !session.Remote() {
			note(adj.Interface, adj.ASN)
		}
	}
	for _, peer := range d.peers.All() {
		note(peer.Interface, peer.ASN)
	}
	shared := map[hlp.ASN]bool{}
	for _, on := range ases {
		for _, as := range on {
			shared[as] = shared[as] || len(on) > 1
		}
	}

	ranked, warned := map[hlp.ASN]bool{}, map[hlp.ASN]bool{}
	for _, r := range d.config.Policy.Rankings {
		if !shared[r.For] {
			rankings, ranked[r.For] = append(rankings, r), true
			continue
		}
		warned[r.For] = true
		if !d.warned[r.For] {
			d.warn(fmt.Sprintf("%v shares an interface with another AS, so its ranking is not used", r.For), r.For)
		}
	}
	d.warned = warned
	for iface := range d.ingress.All() {
		if len(ases[iface]) == 0 || !ranked[ases[iface][0]] {
			d.ingress.Delete(iface)
		}
	}
	for iface, on := range ases {
		if ranked[on[0]] && iface > 0 {
			d.ingress.Set(iface, on[0])
		}
	}
	return rankings
}
