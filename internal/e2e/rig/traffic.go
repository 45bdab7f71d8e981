package rig

import (
	"context"
	"fmt"
	"sync"
	"time"

	"hlpr/internal/lab/reference"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// PingOnce sends one echo request.
func (n *Network) PingOnce(from, to topology.Node, family lab.Family) lab.Echoes {
	echoes, err := n.Ping(n.Context(), lab.Probe{From: from, To: to, Family: family, Count: 1})
	check(n, err)
	return echoes
}

// AwaitPackets waits until packets of both families cross the given number of links, and come back.
func (n *Network) AwaitPackets(from, to string, links int) {
	n.Helper()
	for _, family := range lab.Families {
		eventually(n, func() error {
			if echoes := n.PingOnce(n.Node(from), n.Node(to), family); echoes.Received != 1 || echoes.Links != links {
				return fmt.Errorf("%v from %s to %s: %+v, want an echo after %d links", family, from, to, echoes, links)
			}
			return nil
		})
	}
}

// CheckPackets sends a packet of each family between all pairs, and returns how many pairs have a path.
func (n *Network) CheckPackets() (connected int) {
	n.Helper()
	ref := reference.New(n.Graph, n.LinksDown)
	for from := range topology.Node(len(n.Graph.ASes)) {
		valleyFree := ref.ValleyFree(from)
		for to := range topology.Node(len(n.Graph.ASes)) {
			for _, family := range lab.Families {
				if echoes := n.PingOnce(from, to, family); (echoes.Received == 1) != valleyFree[to] || !valleyFree[to] && echoes.Error == "" {
					n.Fatalf("%v from node %d to %d: %+v; a valley-free path exists: %v", family, from, to, echoes, valleyFree[to])
				}
			}
		}
		connected += len(valleyFree) - 1
	}
	return connected
}

// UnderTraffic does something while packets flow between some pairs, and fails the test if one is lost.
func (n *Network) UnderTraffic(pairs [][2]string, act func()) {
	n.Helper()
	ctx, stop := context.WithCancel(n.Context())
	var probes sync.WaitGroup
	defer probes.Wait()
	defer stop()
	for _, pair := range pairs {
		for _, f := range lab.Families {
			probe := lab.Probe{From: n.Node(pair[0]), To: n.Node(pair[1]), Family: f, Count: 100_000, Interval: 2 * time.Millisecond}
			probes.Go(func() {
				if echoes, err := n.Ping(ctx, probe); err != nil || echoes.Sent == 0 || echoes.Received != echoes.Sent {
					n.Errorf("%v from %s to %s: %+v (%v)", f, pair[0], pair[1], echoes, err)
				}
			})
		}
	}
	act()
}

// Flow sends packets of both families until the returned function is called, which fails the test if one was lost.
func (n *Network) Flow(from, to topology.Node, interval time.Duration) (stop func() (sent int)) {
	ctx, cancel := context.WithCancel(n.Context())
	results := make(chan lab.Echoes, len(lab.Families))
	for _, family := range lab.Families {
		go func() {
			echoes, err := n.Ping(ctx, lab.Probe{From: from, To: to, Family: family, Count: int(time.Hour / interval), Interval: interval})
			if err != nil {
				echoes.Error = err.Error()
			}
			results <- echoes
		}()
	}
	return func() (sent int) {
		n.Helper()
		cancel()
		for range lab.Families {
			e := <-results
			sent += e.Sent
			if e.Received != e.Sent || e.Sent == 0 {
				n.Errorf("from %s to %s: %+v", n.Graph.ASes[from].Name, n.Graph.ASes[to].Name, e)
			}
		}
		return sent
	}
}
