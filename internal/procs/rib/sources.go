package rib

import (
	"net/netip"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
)

const (
	// sourceGrace is how long the routes of a source outlast its process, so that a restart loses none.
	sourceGrace = 10 * time.Second
	// sourcePatience is how long a rib that starts waits for a source's table. A faulty one must not hold up the others.
	sourcePatience = 5 * time.Second
)

// sources follows the processes that are sources of routes.
type sources struct {
	node    bus.Member
	rib     *rib.RIB
	log     zerolog.Logger
	refused *bus.Table[schema.SourcePrefix, string]
	byName  map[nexthop.Source]*source
}

type source struct {
	*rib.External
	name     nexthop.Source
	follower *bus.Follower // nil once its routes are being dropped
	refused  map[netip.Prefix]bool

	found, died time.Time
}

func (s *sources) follow(node bus.Member, r *rib.RIB, log zerolog.Logger) {
	*s = sources{node: node, rib: r, log: log, refused: bus.Own(node, schema.RefusedRoutes), byName: map[nexthop.Source]*source{}}
	bus.Discover(node, func(name string) bool { return strings.HasSuffix(name, schema.RoutesSuffix) }, s.hear)
}

func (s *sources) hear(i bus.Interface, alive bool) {
	name := nexthop.Source(strings.TrimSuffix(i.Name, schema.RoutesSuffix))
	src := s.byName[name]
	switch known := schema.RouteSource(string(name)); {
	case i.Major != known.Major:
		s.log.Warn().Stringer("offered", i).Stringer("known", known).Msg("ignoring a source of routes of another version")
		return
	case !alive && src != nil:
		src.died = time.Now()
		return
	case !alive:
		return
	case src == nil:
		external, err := s.rib.AddExternal(name)
		if err != nil {
			s.log.Error().Err(err).Stringer("interface", i).Msg("ignoring a source of routes")
			return
		}
		src = &source{External: external, name: name, refused: map[netip.Prefix]bool{}, found: time.Now()}
		s.byName[name] = src
	}
	src.died = time.Time{}
	if src.follower == nil {
		put := func(p netip.Prefix, r rib.Route, present bool) { s.put(src, p, r, present) }
		src.follower = bus.WatchInto(s.node, schema.SourceRoutes(string(name)), put, src.rows)
	}
}

// rows yields the prefixes that the source's table had.
func (s *source) rows(yield func(netip.Prefix) bool) {
	for p := range s.refused {
		if !yield(p) {
			return
		}
	}
	s.Prefixes(yield)
}

func (s *sources) put(src *source, p netip.Prefix, r rib.Route, present bool) {
	var err error
	if present {
		err = src.Set(p, r)
	} else {
		src.Delete(p)
	}
	key := schema.SourcePrefix{Source: src.name, Prefix: p}
	switch {
	case err != nil:
		if len(src.refused) == 0 {
			s.log.Warn().Err(err).Str("source", string(src.name)).Stringer("prefix", p).Msg("refusing a route; hlpr show fib lists all such")
		}
		src.refused[p] = true
		s.refused.Set(key, err.Error())
	case src.refused[p]:
		delete(src.refused, p)
		s.refused.Delete(key)
	}
}

// loaded reports whether we have the tables that are worth waiting for.
func (s *sources) loaded(now time.Time) bool {
	for _, src := range s.byName {
		if src.follower != nil && !src.follower.Complete() && now.Sub(src.found) < sourcePatience {
			return false
		}
	}
	return true
}

// settle drops, a turn's worth at a time, the routes of the sources that have not come back.
func (s *sources) settle(now time.Time) {
	for name, src := range s.byName {
		if src.died.IsZero() || now.Sub(src.died) < sourceGrace {
			continue
		}
		if src.follower != nil {
			s.log.Warn().Str("source", string(name)).Msg("a source of routes has not come back; dropping its routes")
			src.follower.Close()
			src.follower = nil
		}
		if s.dropSome(src) {
			bus.More(s.node)
		} else {
			s.rib.Remove(name)
			delete(s.byName, name)
		}
	}
}

func (s *sources) dropSome(src *source) (more bool) {
	dropped := 0
	for p := range src.rows {
		if dropped == entriesPerTurn {
			return true
		}
		s.put(src, p, rib.Route{}, false)
		dropped++
	}
	return false
}
