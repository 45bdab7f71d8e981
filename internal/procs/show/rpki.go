package show

import (
	"cmp"
	"context"
	"errors"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
)

// An RPKISource is a server or a file, and the data that we have from it.
type RPKISource struct{ schema.RPKIStatus }

// Cells implements render.Row.
func (s RPKISource) Cells() []render.Cell {
	var version, serial, age, left any = "", "", "", ""
	if s.Version != nil && s.Serial != nil {
		version, serial = *s.Version, *s.Serial
	}
	if !s.Updated.IsZero() {
		age = time.Since(s.Updated).Round(time.Second)
	}
	if time.Until(s.Expires) > 0 {
		left = time.Until(s.Expires).Round(time.Second)
	}
	return []render.Cell{
		cell("source", s.Source), cell("state", s.State), cell("vrps", s.VRPs), cell("aspas", s.ASPAs),
		cell("age", age), cell("expires", left), cell("rtr", version), cell("serial", serial), cell("error", s.Error),
	}
}

// RPKI lists the source of RPKI data.
func RPKI(ctx context.Context, node *proc.Node) ([]RPKISource, error) {
	instance, err := bus.Call(ctx, node, bus.Resolve, schema.RPKI)
	if _, absent := errors.AsType[bus.Refusal](err); absent {
		return nil, errors.New("rpki is not running; it needs an [rpki] table in the configuration")
	} else if err != nil {
		return nil, err
	}
	status, err := bus.CallInstance(ctx, node, instance, schema.RPKISource, bus.None{})
	if err != nil || status.Source == "" {
		return []RPKISource{}, err
	}
	return []RPKISource{{status}}, nil
}

func (s *Summary) checkRPKI(ctx context.Context, node *proc.Node) {
	sources, err := RPKI(ctx, node)
	if err != nil {
		s.problem("%v", err)
	}
	for _, r := range sources {
		cause := cmp.Or(r.Error, "see hlpr show rpki")
		switch {
		case r.State == schema.RPKIStale:
			s.warn("RPKI data from %s is stale: %s", r.Source, cause)
		case r.State != schema.RPKIFresh:
			s.warn("RPKI data from %s is %s, so no origin is invalid: %s", r.Source, r.State, cause)
		case r.VRPs == 0:
			s.warn("RPKI data from %s has no VRP, so no origin is invalid", r.Source)
		}
	}
}
