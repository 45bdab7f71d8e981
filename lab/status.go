package lab

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/lab/topology"
)

// Status is a lab as it was observed.
type Status struct {
	Routers []RouterStatus `json:"routers"`
	Links   []LinkStatus   `json:"links"`
	// LastChange is when any of the lab's kernels last changed a route or a nexthop.
	LastChange time.Time `json:"last_change"`
}

// RouterStatus describes the router of one AS.
type RouterStatus struct {
	Name        string        `json:"name"`
	ASN         hlp.ASN       `json:"asn"`
	Hosts       []netip.Addr  `json:"hosts"`
	Dir         proc.Dir      `json:"dir"`
	PID         int           `json:"pid"` // of its supervisor; zero if that has ended
	Sessions    int           `json:"sessions"`
	Established int           `json:"established"`
	Reaches     int           `json:"reaches"` // the ASes for which its kernel has routes of both families
	Received    schema.Counts `json:"received"`
	Error       string        `json:"error,omitempty"`

	sent   schema.Counts
	synced map[netip.Addr]bool
}

// LinkStatus describes one link.
type LinkStatus struct {
	Ends     [2]string `json:"ends"` // the provider first
	Peering  bool      `json:"peering"`
	Internal bool      `json:"internal"`
	Cost     hlp.Cost  `json:"cost"`
	Up       bool      `json:"up"`
}

// Status asks each router and each kernel.
func (l *Lab) Status(ctx context.Context) (Status, error) {
	s, err := l.askRouters(ctx)
	if err == nil {
		err = l.askKernels(ctx, s)
	}
	return s, err
}

func (l *Lab) askRouters(ctx context.Context) (s Status, err error) {
	kept, err := opState.call(ctx, l, none{})
	if err != nil {
		return s, err
	}
	ases := l.Graph.ASes
	for e, link := range l.Graph.Links {
		ends := [2]string{ases[link.Ends[0]].Name, ases[link.Ends[1]].Name}
		s.Links = append(s.Links, LinkStatus{ends, link.Peering, link.Internal, link.Cost, kept.Links[e]})
	}
	for i, as := range ases {
		node := topology.Node(i)
		r := RouterStatus{Name: as.Name, ASN: as.ASN, Dir: l.RouterDir(node), PID: kept.Routers[i]}
		r.Hosts = []netip.Addr{Host(node, IPv4), Host(node, IPv6)}
		if as.Unmanaged {
			r.Dir = ""
		} else if err := r.askRouter(ctx); err != nil {
			r.Error = err.Error()
		}
		s.Routers = append(s.Routers, r)
	}
	s.LastChange, err = opChanged.call(ctx, l, none{})
	return s, err
}

func (l *Lab) askKernels(ctx context.Context, s Status) error {
	for i := range s.Routers {
		lookups, err := l.LookUp(ctx, topology.Node(i))
		if err != nil {
			return err
		}
		for j := 1; j < len(lookups); j++ {
			if lookups[j].To == lookups[j-1].To {
				s.Routers[i].Reaches++
			}
		}
	}
	return nil
}

func (r *RouterStatus) askRouter(ctx context.Context) error {
	node, err := proc.Dial(r.Dir)
	if err != nil {
		return err
	}
	defer node.Close()
	neighbors, err := bus.Call(ctx, node, schema.Neighbors, bus.None{})
	r.Sessions, r.synced = len(neighbors), map[netip.Addr]bool{}
	for _, n := range neighbors {
		if n.State == bgp.Established.String() {
			r.Established++
		}
		r.synced[n.Address], r.Received, r.sent = n.Synced, r.Received.Plus(n.Received), r.sent.Plus(n.Sent)
	}
	return err
}

// Settle waits until the network is quiet: there are sessions on just the links that work, and for a
// while no router has sent an update and no kernel has changed a route.
func (l *Lab) Settle(ctx context.Context) (Status, error) {
	const pause = 200 * time.Millisecond
	var last Status
	obstacle := ""
	for {
		select {
		case <-ctx.Done():
			return last, fmt.Errorf("the lab has not settled%s: %w", obstacle, context.Cause(ctx))
		case <-time.After(pause):
		}
		// Asking the routers would slow them down, so that waits until the kernels are still.
		if changed, err := opChanged.call(ctx, l, none{}); err == nil && time.Since(changed) < pause {
			continue
		}
		s, err := l.askRouters(ctx)
		if err != nil {
			return s, err
		}
		for i, r := range s.Routers {
			if r.PID == 0 && !l.Graph.ASes[i].Unmanaged {
				return s, fmt.Errorf("router %s has ended:\n%s", r.Name, l.logTail(topology.Node(i)))
			}
		}
		obstacle = l.obstacle(s)
		if obstacle == "" && reflect.DeepEqual(s, last) {
			return s, l.askKernels(ctx, s)
		}
		last = s
	}
}

func (l *Lab) obstacle(s Status) string {
	all := l.Graph.Ports()
	for i, ports := range all {
		r := s.Routers[i]
		if r.Error != "" {
			return fmt.Sprintf(" (router %s: %s)", r.Name, r.Error)
		}
		ways := topology.InnerRoutes(all, topology.Node(i), func(e topology.Edge) (hlp.Cost, bool) { return 1, s.Links[e].Up })
		for _, session := range Sessions(l.Graph, topology.Node(i), ports) {
			_, works := ways[session.Neighbor]
			if session.Relation != hlp.Internal {
				works = s.Links[session.Link].Up
			}
			if r.synced[session.Address] != works && !l.Graph.ASes[i].Unmanaged && !l.Graph.ASes[session.Neighbor].Unmanaged {
				return fmt.Sprintf(" (the session between %s and %s)", r.Name, s.Routers[session.Neighbor].Name)
			}
		}
	}
	return ""
}

// RouterLog returns the log of an AS's router.
func (l *Lab) RouterLog(as topology.Node) string {
	log, err := os.ReadFile(l.routerFile(as, routerLogFile))
	if err != nil {
		return err.Error()
	}
	return string(log)
}

func (l *Lab) logTail(as topology.Node) string {
	lines := strings.Split(strings.TrimSpace(l.RouterLog(as)), "\n")
	return strings.Join(lines[max(len(lines)-10, 0):], "\n")
}
