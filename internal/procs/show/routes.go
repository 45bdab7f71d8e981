package show

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
)

// A Route is the best route to an AS.
type Route struct {
	Destination hlp.ASN    `json:"destination"`
	Via         hlp.ASN    `json:"via"`
	Cost        hlp.Cost   `json:"cost"`
	Tag         hlp.Tag    `json:"tag"`
	PeeringHops uint8      `json:"peering_hops"`
	Path        []hlp.ASN  `json:"path"` // of the FPV, without the destination
	Neighbor    netip.Addr `json:"neighbor,omitzero"`
	Backup      netip.Addr `json:"backup,omitzero"`
	Exit        netip.Addr `json:"exit,omitzero"` // if the neighbor is internal: where the route leaves our AS

	BackupLevel uint8                `json:"backup_level,omitzero"`
	Communities hlp.Communities      `json:"communities,omitzero"`
	Equals      hlp.List[netip.Addr] `json:"equals,omitzero"` // the neighbors that share the traffic
}

// RouteOf describes a choice.
func RouteOf(dest hlp.ASN, c hlp.Choice) Route {
	return Route{
		dest, c.Via, c.Cost, c.Tag, c.PeeringHops, c.Path.ASes(), c.Neighbor, c.Backup, c.Exit, c.BackupLevel, c.Marks.Get().Communities, c.Equals,
	}
}

// Cells implements render.Row.
func (r Route) Cells() []render.Cell {
	return []render.Cell{
		cell("destination", r.Destination), cell("via", r.Via), cell("cost", r.Cost), cell("tag", r.Tag),
		cell("fpv", render.Join(r.Path)), cell("neighbor", r.session()), cell("backup", r.Backup),
	}
}

func (r Route) session() any {
	if !r.Neighbor.IsValid() {
		return ""
	}
	text := hlp.Session{Neighbor: r.Neighbor, Exit: r.Exit}.Describe()
	for neighbor := range r.Equals.All() {
		text += ", " + neighbor.String()
	}
	return text
}

// Routes lists the best route to each AS.
func Routes(ctx context.Context, node *proc.Node) ([]Route, error) {
	routes := bus.Follow(node, schema.Routes, nil)
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	var rows []Route
	for dest, choice := range routes.All() {
		rows = append(rows, RouteOf(dest, choice))
	}
	slices.SortFunc(rows, func(a, b Route) int { return cmp.Compare(a.Destination, b.Destination) })
	return rows, nil
}

// A Link is an entry of the link-state base.
type Link struct {
	hlp.Link
	State    string       `json:"state"`
	Cost     hlp.Cost     `json:"cost,omitempty"`
	InCone   bool         `json:"in_cone"`
	Flooding hlp.Scope    `json:"flooding"`
	Sequence hlp.Sequence `json:"sequence"`

	NoTransit bool     `json:"no_transit,omitzero"`
	Except    hlp.Path `json:"except,omitzero"`
}

// Cells implements render.Row.
func (l Link) Cells() []render.Cell {
	except := render.Join(l.Except.ASes())
	if l.NoTransit {
		except = "all"
	}
	return []render.Cell{
		cell("provider", l.Provider), cell("customer", l.Customer), cell("state", l.State), cell("cost", unlessZero(l.Cost)),
		cell("in cone", yesNo(l.InCone)), cell("flooding", l.Flooding), cell("sequence", l.Sequence), cell("except", except),
	}
}

// Links lists the link-state base.
func Links(ctx context.Context, node *proc.Node) ([]Link, error) {
	lsas := bus.Follow(node, schema.LSAs, nil)
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	var rows []Link
	for link, lsa := range lsas.All() {
		row := Link{Link: link, State: "down", InCone: lsa.To.Includes(hlp.Providers), Flooding: lsa.Scope, Sequence: lsa.Sequence}
		if lsa.Up() {
			row.State, row.Cost, row.NoTransit, row.Except = "up", lsa.Cost, lsa.NoTransit, lsa.Except
		}
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b Link) int {
		return cmp.Or(cmp.Compare(a.Provider, b.Provider), cmp.Compare(a.Customer, b.Customer))
	})
	return rows, nil
}

// A Prefix is an entry of the prefix map.
type Prefix struct {
	Prefix    netip.Prefix `json:"prefix"`
	Origin    hlp.ASN      `json:"origin"`
	Reachable bool         `json:"reachable"` // the origin is this AS, or there is a route to it
	Sequence  hlp.Sequence `json:"sequence"`
}

// Cells implements render.Row.
func (p Prefix) Cells() []render.Cell {
	return []render.Cell{cell("prefix", p.Prefix), cell("origin", p.Origin), cell("reachable", yesNo(p.Reachable)), cell("sequence", p.Sequence)}
}

// Prefixes lists the prefix map.
func Prefixes(ctx context.Context, node *proc.Node) ([]Prefix, error) {
	records, routes := bus.Follow(node, schema.Records, nil), bus.Follow(node, schema.Routes, nil)
	if err := node.Sync(ctx); err != nil {
		return nil, err
	}
	var rows []Prefix
	for origin, record := range records.All() {
		_, routed := routes.Get(origin)
		for p := range record.Prefixes.All() {
			// Our own record is the one in our cone that needs no route.
			rows = append(rows, Prefix{p, origin, routed || record.To.Includes(hlp.Providers), record.Sequence})
		}
	}
	slices.SortFunc(rows, func(a, b Prefix) int { return cmp.Or(a.Prefix.Compare(b.Prefix), cmp.Compare(a.Origin, b.Origin)) })
	return rows, nil
}
