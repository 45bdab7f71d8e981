package main

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/linkstate"
	"hlpr/lab/topology"
)

// lsaTime measures the link-state engine by itself, as the HLP paper's table 4 does.
func (b *bench) lsaTime() error {
	for _, size := range []int{100, 300, 500, 700, 1000} {
		b.timeHierarchy(fmt.Sprintf("%d ASes", size), randomHierarchy(size), 0)
	}
	if b.topology == "" {
		return nil
	}
	g, _, err := topology.Load(b.topology)
	if err != nil {
		return err
	}
	top, err := g.Find("AS3356")
	if err == nil {
		b.timeHierarchy("AS3356", g, top)
	}
	return err
}

// randomHierarchy has one AS at the top. A fifth of the others have customers, and each has two providers.
func randomHierarchy(size int) *topology.Graph {
	g, random := &topology.Graph{}, rand.New(rand.NewPCG(5, 0))
	for i := range size {
		g.ASes = append(g.ASes, topology.AS{ASN: hlp.ASN(i + 1)})
		if i == 0 {
			continue
		}
		for _, provider := range slices.Compact([]int{random.IntN(min(i, size/5)), random.IntN(min(i, size/5))}) {
			g.Links = append(g.Links, topology.Link{Ends: [2]topology.Node{topology.Node(provider), topology.Node(i)}, Cost: 1})
		}
	}
	return g
}

type heardLink struct {
	hlp.Link
	from hlp.Session
	leaf bool
}

// coneOf returns the base of an AS that has heard of each link of its cone from one customer.
func coneOf(g *topology.Graph, top topology.Node) (base *linkstate.Base, links []heardLink) {
	base, ports := linkstate.New(g.ASes[top].ASN, linkstate.Settings{}), g.Ports()
	isCustomer := func(p topology.Port) bool { return p.Relation == hlp.Customer }
	via := map[topology.Node]hlp.Session{top: {}}
	for queue := []topology.Node{top}; len(queue) > 0; queue = queue[1:] {
		for _, p := range slices.DeleteFunc(slices.Clone(ports[queue[0]]), func(p topology.Port) bool { return !isCustomer(p) }) {
			from := via[queue[0]]
			if queue[0] == top {
				from = hlp.Session{Neighbor: netip.AddrFrom4([4]byte{198, 18, byte(len(via) >> 8), byte(len(via))})}
				base.SetNeighbor(from, hlp.Adjacency{ASN: g.ASes[p.Neighbor].ASN, Relation: hlp.Customer, Cost: 1})
			} else {
				link := hlp.Link{Provider: g.ASes[queue[0]].ASN, Customer: g.ASes[p.Neighbor].ASN}
				base.Hear(from, link, hlp.LSA{Sequence: 1, Cost: 1})
				links = append(links, heardLink{link, from, !slices.ContainsFunc(ports[p.Neighbor], isCustomer)})
			}
			if _, seen := via[p.Neighbor]; !seen {
				via[p.Neighbor], queue = from, append(queue, p.Neighbor)
			}
		}
	}
	base.Settle(time.Now())
	return base, links
}

func (b *bench) timeHierarchy(name string, g *topology.Graph, top topology.Node) {
	base, links := coneOf(g, top)
	settle := func() (float64, int) {
		started := time.Now()
		reworked := len(base.Settle(started).Routes)
		return float64(time.Since(started)) / float64(time.Microsecond), reworked
	}
	var full, leaf, perDestination []float64
	for i := range 5 {
		base.Configure(linkstate.Settings{Scope: hlp.Scope(1 - i%2)}) // which has every destination worked out again
		took, _ := settle()
		full = append(full, took)
	}
	for _, i := range rand.New(rand.NewPCG(6, 0)).Perm(len(links))[:min(len(links), 500)] {
		for step, cost := range []hlp.Cost{hlp.Infinite, 1} {
			base.Hear(links[i].from, links[i].Link, hlp.LSA{Sequence: hlp.Sequence(2 + step), Cost: cost})
			if took, reworked := settle(); links[i].leaf {
				leaf = append(leaf, took)
			} else {
				perDestination = append(perDestination, took/float64(max(reworked, 1)))
			}
		}
	}
	b.note("hlpr", "a full SPF run, "+name, "µs", median(full))
	b.note("hlpr", "an LSA for a leaf link, "+name, "µs", median(leaf))
	b.note("hlpr", "any other, for each AS below it, "+name, "µs", median(perDestination))
}
