package show

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
)

// An Explanation follows an address or an AS from its prefix to the kernel.
type Explanation struct {
	Address      netip.Addr           `json:"address,omitzero"`
	Prefixes     []rib.Match          `json:"prefixes,omitempty"` // the longest first; only the last can have an entry
	Destinations []Destination        `json:"destinations"`
	BGP          []BGPPrefix          `json:"bgp,omitempty"`
	Degraded     []netip.Addr         `json:"degraded,omitempty"` // the neighbors that the probe wants traffic to leave
	Rejected     []Rejection          `json:"rejected,omitempty"`
	Kernel       *schema.KernelAnswer `json:"kernel,omitempty"`
}

// A Destination is the account of the routes to one AS.
type Destination struct {
	ASN    hlp.ASN      `json:"asn"`
	Prefix netip.Prefix `json:"prefix,omitzero"` // the one that was asked about
	decision.Explanation
}

// ErrBadTarget says that Why was asked about something that it cannot look up.
var ErrBadTarget = errors.New("neither an address nor an AS number")

// Why explains the route to an address, a prefix's first address, or an AS.
func Why(ctx context.Context, node *proc.Node, target string) (x Explanation, err error) {
	target = strings.TrimSpace(target)
	x.Address, _ = netip.ParseAddr(target)
	if p, err := netip.ParsePrefix(target); err == nil {
		x.Address = p.Masked().Addr()
	}
	var origins []hlp.OriginPrefix
	x.Address = x.Address.Unmap().WithZone("")
	if x.Address.IsValid() {
		x.Prefixes, err = bus.Call(ctx, node, schema.Covering, x.Address)
		if err != nil {
			return x, err
		}
		answer, err := bus.Call(ctx, node, schema.AskKernel, x.Address)
		x.Kernel = &answer
		if err != nil {
			return x, err
		}
		if err := x.explainBGP(ctx, node); err != nil {
			return x, err
		}
		for _, m := range x.Prefixes {
			for _, origin := range m.Origins {
				origins = append(origins, hlp.OriginPrefix{Origin: origin, Prefix: m.Prefix})
			}
		}
	} else if asn, err := hlp.ParseASN(target); err == nil {
		origins = []hlp.OriginPrefix{{Origin: asn}}
	} else {
		return x, fmt.Errorf("%q is %w", target, ErrBadTarget)
	}

	x.Destinations = []Destination{}
	for _, origin := range origins {
		account, err := bus.Call(ctx, node, schema.ExplainPrefix, origin)
		if err != nil {
			return x, err
		}
		if !slices.ContainsFunc(x.Destinations, func(d Destination) bool { return d.ASN == origin.Origin && d.Detours == 0 }) {
			x.Destinations = append(x.Destinations, Destination{origin.Origin, origin.Prefix, account})
		}
	}
	probes, _ := Probes(ctx, node) // mostly there is no such process
	for _, p := range probes {
		if p.Degraded {
			x.Degraded = append(x.Degraded, p.Neighbor)
		}
	}
	err = x.explainRejections(ctx, node)
	return x, err
}
