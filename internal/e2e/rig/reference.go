package rig

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/internal/lab/reference"
	"hlpr/internal/procs/show"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// Expected returns the reference's routes, by source and destination.
func (n *Network) Expected() []map[topology.Node]*reference.Route {
	ref := reference.New(n.Graph, n.LinksDown)
	routes := make([]map[topology.Node]*reference.Route, len(n.Graph.ASes))
	for from := range routes {
		routes[from] = map[topology.Node]*reference.Route{}
	}
	for to := range topology.Node(len(routes)) {
		for from, route := range ref.RoutesTo(to) {
			if route != nil {
				routes[from][to] = route
			}
		}
	}
	return routes
}

// AwaitKernels waits until every kernel forwards as the reference does. Hiding must be off.
func (n *Network) AwaitKernels(want []map[topology.Node]*reference.Route) {
	n.Helper()
	for from := range want {
		eventually(n, func() error {
			lookups, err := n.LookUp(n.Context(), topology.Node(from))
			wrong := slices.ContainsFunc(lookups, func(l lab.Lookup) bool { return want[from][l.To] == nil || want[from][l.To].Link != l.Link })
			if wrong || len(lookups) != len(lab.Families)*len(want[from]) {
				return errors.Join(fmt.Errorf("the kernel of %s has %+v", n.Graph.ASes[from].Name, lookups), err)
			}
			return nil
		})
	}
}

// AwaitReference waits until routes, link state and kernels are those of the reference.
// It returns when the last kernel changed.
func (n *Network) AwaitReference() time.Time {
	n.Helper()
	n.AwaitSettled()
	want, ref := n.Expected(), reference.New(n.Graph, n.LinksDown)
	n.AwaitKernels(want)
	for i, as := range n.Graph.ASes {
		node := topology.Node(i)
		wantRoutes := map[hlp.ASN][2]uint64{}
		for to, route := range want[node] {
			wantRoutes[n.Graph.ASes[to].ASN] = [2]uint64{uint64(n.Graph.ASes[route.Neighbor].ASN), route.Cost}
		}
		eventually(n, func() error {
			routes, routesErr := show.From(n.Context(), n.RouterDir(node), show.Routes)
			links, linksErr := show.From(n.Context(), n.RouterDir(node), show.Links)
			gotRoutes, gotLinks := map[hlp.ASN][2]uint64{}, map[hlp.Link]hlp.Cost{}
			for _, r := range routes {
				gotRoutes[r.Destination] = [2]uint64{uint64(r.Via), uint64(r.Cost)}
			}
			for _, l := range links {
				if l.State == "up" {
					gotLinks[l.Link] = l.Cost
				}
			}
			if !maps.Equal(gotRoutes, wantRoutes) || !maps.Equal(gotLinks, ref.LinkState(node)) {
				return fmt.Errorf("%s has the routes %v and links %v, want %v and %v", as.Name, gotRoutes, gotLinks, wantRoutes, ref.LinkState(node))
			}
			return errors.Join(routesErr, linksErr)
		})
	}
	status, err := n.Status(n.Context())
	check(n, err)
	return status.LastChange
}
