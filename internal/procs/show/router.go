package show

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/roster"
)

// pingTimeout is how long a process gets to answer before it is shown as not answering.
const pingTimeout = 2 * time.Second

// A Neighbor is a configured neighbor.
type Neighbor struct{ schema.NeighborStatus }

// Cells implements render.Row.
func (n Neighbor) Cells() []render.Cell {
	counts := func(c schema.Counts) string {
		if n.Protocol == "bgp" {
			return fmt.Sprintf("%d routes", c.Routes)
		}
		return fmt.Sprintf("%d/%d/%d", c.LSAs, c.FPVs, c.Records)
	}
	return []render.Cell{
		cell("address", n.Address), cell("as", n.ASN), cell("relation", n.Relation), cell("state", n.state()),
		cell("for", age(n.Since)), cell("flaps", n.Flaps), cell("cost", unlessZero(n.Cost)),
		cell("in lsa/fpv/map", counts(n.Received)), cell("out", counts(n.Sent)),
		cell("protocol", n.Protocol), cell("prefixes", unlessZero(n.Prefixes)), cell("description", n.Description), cell("last error", n.LastError),
	}
}

func (n Neighbor) state() string {
	if n.Disabled {
		return "disabled"
	} else if n.Stale {
		return n.State + ", routes kept"
	}
	return n.State
}

// Neighbors lists the configured neighbors.
func Neighbors(ctx context.Context, node *proc.Node) ([]Neighbor, error) {
	statuses, err := bus.Call(ctx, node, schema.Neighbors, bus.None{})
	rows := make([]Neighbor, len(statuses))
	for i, s := range statuses {
		rows[i] = Neighbor{s}
	}
	return rows, err
}

// A Proc is a process that is registered with the finder.
type Proc struct {
	Name        string         `json:"name"`
	PID         int            `json:"pid"`
	State       string         `json:"state"` // ready, starting or unresponsive
	Waiting     []string       `json:"waiting,omitempty"`
	Started     time.Time      `json:"started"`
	Incarnation string         `json:"incarnation"`
	Interfaces  []string       `json:"interfaces"`
	Rows        map[string]int `json:"rows,omitempty"` // of each of its tables
	Methods     []string       `json:"-"`
}

// Cells implements render.Row.
func (p Proc) Cells() []render.Cell {
	return []render.Cell{
		cell("name", p.Name), cell("pid", p.PID), cell("state", p.State), cell("up for", age(p.Started)),
		cell("interfaces", render.Join(p.Interfaces)), cell("waiting for", strings.Join(p.Waiting, " ")),
	}
}

// Procs lists the running processes.
func Procs(ctx context.Context, node *proc.Node) ([]Proc, error) {
	instances, err := bus.Call(ctx, node, bus.List, bus.None{})
	var rows []Proc
	for _, i := range instances {
		row := Proc{Name: i.Name, PID: i.PID, State: "ready", Started: i.Started, Incarnation: i.Incarnation}
		for _, offered := range i.Interfaces {
			row.Interfaces = append(row.Interfaces, offered.String())
		}
		ctx, cancel := context.WithTimeout(ctx, pingTimeout)
		health, err := bus.CallInstance(ctx, node, i, bus.Ping, bus.None{})
		cancel()
		row.Rows, row.Methods = health.Rows, health.Methods
		switch {
		case errors.Is(err, bus.ErrGone):
			continue // the finder will notice in a moment
		case err != nil:
			row.State = "unresponsive"
		case len(health.Waiting) > 0:
			row.State, row.Waiting = "starting", health.Waiting
		}
		rows = append(rows, row)
	}
	order := roster.Names()
	for _, row := range rows {
		order = append(order, row.Name) // those that are not built in come last
	}
	slices.SortStableFunc(rows, func(a, b Proc) int { return slices.Index(order, a.Name) - slices.Index(order, b.Name) })
	return rows, err
}

// AwaitSuccessor waits until a process of the given name, and of another incarnation, is ready.
func AwaitSuccessor(ctx context.Context, dir proc.Dir, name, incarnation string) (Proc, error) {
	const pause = 10 * time.Millisecond
	for ; ctx.Err() == nil; time.Sleep(pause) {
		attempt, cancel := context.WithTimeout(ctx, 2*pingTimeout)
		procs, _ := From(attempt, dir, Procs) // the bus is away while the finder restarts
		cancel()
		for _, p := range procs {
			if p.Name == name && p.Incarnation != incarnation && p.State == "ready" {
				return p, nil
			}
		}
	}
	return Proc{}, fmt.Errorf("%s has no successor that is ready: %w", name, context.Cause(ctx))
}

func age(since time.Time) time.Duration { return time.Since(since).Truncate(time.Second) }
