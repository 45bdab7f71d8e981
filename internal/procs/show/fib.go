package show

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
)

// A FIBEntry is a prefix as the kernel has it. Where the kernel has none, it is as the RIB wants it.
type FIBEntry struct {
	Prefix    netip.Prefix     `json:"prefix"`
	Source    nexthop.Source   `json:"source,omitempty"`
	Action    rib.Action       `json:"action"`
	Primary   Gateway          `json:"next_hop,omitzero"`
	Backup    Gateway          `json:"backup,omitzero"`
	Shares    []Share          `json:"shares,omitempty"` // of all next hops, if there are several
	Views     []View           `json:"views,omitempty"`
	Via       []rib.Recursion  `json:"via,omitempty"` // how its next hops resolve, unless all are on links of ours
	Group     schema.NexthopID `json:"group,omitempty"`
	Installed bool             `json:"installed"`
	Error     string           `json:"error,omitempty"` // why the kernel refused the latest change, or the RIB the route
}

// A Gateway is a next hop.
type Gateway struct {
	Address   netip.Addr `json:"address,omitzero"`
	Interface string     `json:"interface"`
}

// A Share is one of several next hops.
type Share struct {
	Gateway
	Weight uint8 `json:"weight"`
}

// A View is the next hop for the packets of a neighbor AS with a ranking.
type View struct {
	For hlp.ASN `json:"for"`
	Gateway
}

func (e FIBEntry) nextHops() string {
	var hops []string
	for _, s := range e.Shares {
		hops = append(hops, fmt.Sprintf("%v weight %d", s.Gateway, s.Weight))
	}
	if len(hops) == 0 {
		hops = []string{e.Primary.String()}
	}
	for _, v := range e.Views {
		hops = append(hops, fmt.Sprintf("%v for %v", v.Gateway, v.For))
	}
	return strings.Join(hops, ", ")
}

func (g Gateway) String() string {
	if !g.Address.IsValid() {
		return g.Interface
	}
	return g.Address.String() + " " + g.Interface
}

// describeVia says how some next hops resolve.
func describeVia(via []rib.Recursion) string {
	var hops []string
	for _, r := range via {
		if r.Source == nexthop.Connected {
			hops = append(hops, fmt.Sprintf("%v (connected)", r.NextHop))
		} else {
			hops = append(hops, fmt.Sprintf("%v (%s %v)", r.NextHop, r.Source, r.Prefix))
		}
	}
	return strings.Join(hops, ", ")
}

// Cells implements render.Row.
func (e FIBEntry) Cells() []render.Cell {
	state := "pending"
	if e.Error != "" {
		state = "refused: " + e.Error
	} else if e.Installed {
		state = "installed"
	}
	return []render.Cell{
		cell("prefix", e.Prefix), cell("source", e.Source), cell("action", e.Action), cell("next hop", e.nextHops()),
		cell("backup", e.Backup), cell("group", unlessZero(e.Group)), cell("kernel", state), cell("via", describeVia(e.Via)),
	}
}

// FIB lists the forwarding table.
func FIB(ctx context.Context, node *proc.Node) ([]FIBEntry, error) {
	entries, addresses := bus.Follow(node, schema.Entries, nil), bus.Follow(node, schema.Addresses, nil)
	routes, groups := bus.Follow(node, schema.KernelRoutes, nil), bus.Follow(node, schema.KernelGroups, nil)
	refusals := bus.Follow(node, schema.Refusals, nil)
	refusedRoutes := bus.Optional(bus.Follow(node, schema.RefusedRoutes, nil))
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	named := gatewayNamer(addresses.All())
	var prefixes []netip.Prefix
	for p := range entries.All() {
		prefixes = append(prefixes, p)
	}
	for p := range routes.All() {
		prefixes = append(prefixes, p)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)

	var rows []FIBEntry
	for _, p := range slices.Compact(prefixes) {
		entry, _ := entries.Get(p)
		route, installed := routes.Get(p)
		if installed {
			entry.Action, entry.Primary, entry.Backup, entry.Shares = route.Action, route.Gateway, rib.Gateway{}, hlp.List[rib.Share]{}
		}
		if group, grouped := groups.Get(route.Group); grouped {
			entry.Primary, entry.Backup, entry.Shares = group.Primary, group.Backup, group.Shares
		}
		refusal, _ := refusals.Get(p)
		row := FIBEntry{
			Prefix: p, Source: entry.Source, Action: entry.Action, Primary: named(entry.Primary), Backup: named(entry.Backup),
			Group: route.Group, Installed: installed || entry.Action == rib.Deliver, Error: refusal, Via: slices.Collect(entry.Via.All()),
		}
		for s := range entry.Shares.All() {
			row.Shares = append(row.Shares, Share{named(s.Gateway), s.Weight})
		}
		if len(row.Shares) == 1 {
			row.Shares = nil
		}
		for v := range entry.Views.All() {
			row.Views = append(row.Views, View{v.For, named(v.Gateway)})
		}
		rows = append(rows, row)
	}
	return append(rows, refusedRows(refusedRoutes.All())...), nil
}

// refusedRows lists the routes of other processes that the RIB has not taken.
func refusedRows(refused iter.Seq2[schema.SourcePrefix, string]) (rows []FIBEntry) {
	for route, reason := range refused {
		rows = append(rows, FIBEntry{Prefix: route.Prefix, Source: route.Source, Error: reason})
	}
	slices.SortFunc(rows, func(a, b FIBEntry) int { return cmp.Or(a.Prefix.Compare(b.Prefix), cmp.Compare(a.Source, b.Source)) })
	return rows
}

// gatewayNamer returns what gives a gateway the name of its interface.
func gatewayNamer(addresses iter.Seq2[nexthop.Address, bus.None]) func(rib.Gateway) Gateway {
	names := map[int]string{0: ""}
	for a := range addresses {
		names[a.Interface] = a.Name
	}
	return func(g rib.Gateway) Gateway {
		name, known := names[g.Interface]
		if !known {
			name = "#" + strconv.Itoa(g.Interface)
		}
		return Gateway{g.Addr, name}
	}
}
