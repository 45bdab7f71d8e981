package show

import (
	"context"
	"net/netip"
	"slices"
	"strconv"

	"hlpr/ipc"
	"hlpr/procs/internal/render"
	"hlpr/rib"
)

// A FIBEntry is a prefix as the kernel has it. Where the kernel has none, it is as the RIB wants it.
type FIBEntry struct {
	Prefix    netip.Prefix  `json:"prefix"`
	Source    rib.Source    `json:"source,omitempty"`
	Action    rib.Action    `json:"action"`
	Primary   Gateway       `json:"next_hop,omitzero"`
	Backup    Gateway       `json:"backup,omitzero"`
	Group     ipc.NexthopID `json:"group,omitempty"`
	Installed bool          `json:"installed"`
	Error     string        `json:"error,omitempty"` // why the kernel refused the latest change
}

// A Gateway is a next hop.
type Gateway struct {
	Address   netip.Addr `json:"address,omitzero"`
	Interface string     `json:"interface"`
}

func (g Gateway) String() string {
	if !g.Address.IsValid() {
		return g.Interface
	}
	return g.Address.String() + " " + g.Interface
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
		cell("prefix", e.Prefix), cell("source", e.Source), cell("action", e.Action), cell("next hop", e.Primary),
		cell("backup", e.Backup), cell("group", unlessZero(e.Group)), cell("kernel", state),
	}
}

// FIB lists the forwarding table.
func FIB(ctx context.Context, node *ipc.Node) ([]FIBEntry, error) {
	entries, addresses := ipc.Follow(node, ipc.Entries, nil), ipc.Follow(node, ipc.Addresses, nil)
	routes, groups := ipc.Follow(node, ipc.KernelRoutes, nil), ipc.Follow(node, ipc.KernelGroups, nil)
	refusals := ipc.Follow(node, ipc.Refusals, nil)
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	names := map[int]string{0: ""}
	for a := range addresses.All() {
		names[a.Interface] = a.Name
	}
	named := func(g rib.Gateway) Gateway {
		name, known := names[g.Interface]
		if !known {
			name = "#" + strconv.Itoa(g.Interface)
		}
		return Gateway{g.Addr, name}
	}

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
			entry.Action, entry.Primary, entry.Backup = route.Action, route.Gateway, rib.Gateway{}
		}
		if group, grouped := groups.Get(route.Group); grouped {
			entry.Primary, entry.Backup = group.Primary, group.Backup
		}
		refusal, _ := refusals.Get(p)
		rows = append(rows, FIBEntry{
			p, entry.Source, entry.Action, named(entry.Primary), named(entry.Backup), route.Group,
			installed || entry.Action == rib.Deliver, refusal,
		})
	}
	return rows, nil
}
