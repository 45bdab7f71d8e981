package show

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
	"hlpr/rib"
)

// A Mate is another router of our AS.
type Mate struct {
	Address   netip.Addr    `json:"address"`
	ID        netip.Addr    `json:"id,omitzero"`
	InGroup   bool          `json:"in_group"`
	Leads     bool          `json:"leads"`
	Distance  hlp.Cost      `json:"distance,omitzero"`
	Way       rib.Way       `json:"way,omitzero"`
	Exits     []netip.Addr  `json:"exits"`
	Flooding  hlp.Scope     `json:"flooding"`
	Threshold hlp.Threshold `json:"hide_threshold"`
}

// Cells implements render.Row.
func (m Mate) Cells() []render.Cell {
	role, way := "apart", "none"
	if m.Leads {
		role = "leader"
	} else if m.InGroup {
		role = "member"
	}
	if m.Way.Gateway.IsValid() {
		way = fmt.Sprintf("%v (%s)", m.Way.Gateway.Addr, m.Way.Source)
	}
	return []render.Cell{
		cell("address", m.Address), cell("id", m.ID), cell("role", role), cell("distance", unlessZero(m.Distance)),
		cell("way", way), cell("exits", render.Join(m.Exits)),
	}
}

// Mates lists the other routers of our AS.
func Mates(ctx context.Context, node *proc.Node) ([]Mate, error) {
	neighbors, err := Neighbors(ctx, node)
	if err != nil {
		return nil, err
	}
	groups, members := bus.Follow(node, schema.Group, nil), bus.Follow(node, schema.Members, nil)
	exits, ways := bus.Follow(node, schema.Exits, nil), bus.Follow(node, schema.Ways, nil)
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	group, _ := groups.Get(bus.None{})
	var rows []Mate
	for _, n := range neighbors {
		if n.Relation != hlp.Internal.String() || n.Protocol != "hlp" {
			continue
		}
		member, _ := members.Get(n.Address)
		m := Mate{
			Address: n.Address, ID: member.ID, InGroup: slices.Contains(group.Members.List(), member.ID), Leads: group.Leader == n.Address,
			Distance: n.Cost, Exits: []netip.Addr{}, Flooding: member.Scope, Threshold: member.Threshold,
		}
		m.Way, _ = ways.Get(n.Address)
		for session := range exits.All() {
			if session.Neighbor == n.Address {
				m.Exits = append(m.Exits, session.Exit)
			}
		}
		slices.SortFunc(m.Exits, netip.Addr.Compare)
		rows = append(rows, m)
	}
	return rows, nil
}
