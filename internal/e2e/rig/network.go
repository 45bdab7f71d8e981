package rig

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"hlpr/hlp/policy"
	"hlpr/internal/procs/show"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// A Network is a lab of real routers, and the links that the test has failed.
type Network struct {
	testing.TB
	*lab.Lab
	LinksDown map[topology.Edge]bool
}

// Run runs a command in a node's namespace. Both of its outputs are in both fields of the result.
func (n *Network) Run(node string, args ...string) Result {
	output, err := os.CreateTemp("", "output")
	check(n, err)
	defer output.Close()
	status, err := n.Exec(n.Context(), n.Node(node), args, os.Stdin, output, output)
	check(n, err)
	text, err := os.ReadFile(output.Name())
	check(n, err)
	check(n, os.Remove(output.Name()))
	return Result{string(text), string(text), status}
}

// StartNetwork starts a lab, which ends with the test.
func StartNetwork(t testing.TB, g *topology.Graph) *Network {
	NeedNamespaces(t)
	l, err := lab.Up(g, filepath.Join(t.TempDir(), "lab"))
	check(t, err)
	t.Cleanup(func() {
		var logs []*os.File // open, so that what the routers say as they shut down can be read after it is removed
		for as := range topology.Node(len(g.ASes)) {
			log, err := os.Open(filepath.Join(string(l.RouterDir(as)), "hlpr.log"))
			check(t, err)
			defer log.Close()
			logs = append(logs, log)
		}
		check(t, l.Down())
		for as, log := range logs {
			if text, _ := io.ReadAll(log); !t.Failed() || len(logs) < 12 {
				checkLog(t, g.ASes[as].Name, string(text))
			}
		}
	})
	return &Network{t, l, map[topology.Edge]bool{}}
}

// StartExample starts a lab of configs/labs, and waits until it has settled.
func StartExample(t testing.TB, name string) *Network {
	g, _, err := topology.Load(testenv.Root("configs/labs/" + name))
	check(t, err)
	n := StartNetwork(t, g)
	n.AwaitSettled()
	return n
}

// AwaitSettled waits until the sessions are up and the routers have nothing more to say.
func (n *Network) AwaitSettled() lab.Status {
	n.Helper()
	ctx, cancel := context.WithTimeout(n.Context(), testenv.Patience)
	defer cancel()
	status, err := n.Settle(ctx)
	check(n, err)
	return status
}

// Node returns the router of that name.
func (n *Network) Node(name string) topology.Node {
	node, err := n.Graph.Find(name)
	check(n, err)
	return node
}

// SwitchLink fails or restores a link.
func (n *Network) SwitchLink(e topology.Edge, up bool) {
	n.LinksDown[e] = !up
	check(n, n.SetLink(n.Context(), e, up))
}

// Hlpr runs a command against a router.
func (n *Network) Hlpr(router string, args ...string) Result {
	return Hlpr(append(args, "--dir", string(n.RouterDir(n.Node(router))))...)
}

// AwaitWhy waits until a router's account of an address or of a named AS has each of the parts.
func (n *Network) AwaitWhy(router, target string, parts ...string) {
	n.Helper()
	if node, err := n.Graph.Find(target); err == nil {
		target = n.Graph.ASes[node].ASN.String()
	}
	eventually(n, func() error { return Contains(n.Hlpr(router, "why", target).Stdout, parts...) })
}

// AwaitWay waits until a router's kernel sends packets for another to the given interface; "" is no route.
func (n *Network) AwaitWay(from, to, want string, families ...lab.Family) {
	n.Helper()
	if families == nil {
		families = lab.Families[:]
	}
	eventually(n, func() error {
		lookups, err := n.LookUp(n.Context(), n.Node(from))
		for _, f := range families {
			got := ""
			if at := slices.IndexFunc(lookups, func(l lab.Lookup) bool { return l.To == n.Node(to) && l.Family == f }); at >= 0 {
				got = lookups[at].Interface
			}
			if got != want {
				return fmt.Errorf("%s sends %v packets for %s to %q, want %q", from, f, to, got, want)
			}
		}
		return err
	})
}

// Reload gives routers the configuration that the graph now has for them.
func (n *Network) Reload(routers ...string) {
	n.Helper()
	for _, name := range routers {
		check(n, os.WriteFile(filepath.Join(string(n.RouterDir(n.Node(name))), "hlpr.toml"), lab.RouterConfig(n.Graph, n.Node(name)), 0o600))
		n.Hlpr(name, "reload").Succeeds(n)
	}
}

// SetPolicy reloads a router with another policy, and returns the one that it had.
func (n *Network) SetPolicy(router string, p policy.Policy) (old policy.Policy) {
	n.Helper()
	as := &n.Graph.ASes[n.Node(router)]
	old, as.Policy = as.Policy, p
	n.Reload(router)
	return old
}

// Links returns the links between two routers, named as in "A-B".
func (n *Network) Links(name string) []topology.Edge {
	links, err := n.Graph.Between(name)
	check(n, err)
	return links
}

// SwitchLinks fails or restores all links between pairs of routers.
func (n *Network) SwitchLinks(up bool, names ...string) {
	for _, name := range names {
		for _, e := range n.Links(name) {
			n.SwitchLink(e, up)
		}
	}
}

// CheckNoReset fails the test if any router has lost a session.
func (n *Network) CheckNoReset() {
	n.Helper()
	for node, as := range n.Graph.ASes {
		neighbors, err := show.From(n.Context(), n.RouterDir(topology.Node(node)), show.Neighbors)
		if err != nil || slices.ContainsFunc(neighbors, func(s show.Neighbor) bool { return s.Flaps > 0 }) {
			n.Fatalf("%s has lost a session: %+v (%v)", as.Name, neighbors, err)
		}
	}
}

// Flaps counts the sessions that the routers have lost.
func (n *Network) Flaps() (flaps int) {
	for as := range topology.Node(len(n.Graph.ASes)) {
		neighbors, err := show.From(n.Context(), n.RouterDir(as), show.Neighbors)
		check(n, err)
		for _, neighbor := range neighbors {
			flaps += neighbor.Flaps
		}
	}
	return flaps
}
