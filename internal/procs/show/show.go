// Package show reads a running router's state from the bus. Each function returns one command's
// result, as rows that render both as a table and as JSON.
package show

import (
	"context"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/render"
)

// From reads a result from the router in dir, as the viewer. It leaves the bus before it returns, so that
// printing to a stalled pipe costs the router nothing.
func From[T any](ctx context.Context, dir proc.Dir, read func(context.Context, *proc.Node) (T, error)) (result T, err error) {
	node, err := proc.DialAs(dir, bus.Viewer)
	if err != nil {
		return result, err
	}
	defer node.Close()
	return read(ctx, node)
}

var cell = render.C

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

func unlessZero[T comparable](v T) any {
	if v == *new(T) {
		return ""
	}
	return v
}
