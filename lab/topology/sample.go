package topology

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"hlpr/hlp"
)

// Sample returns a connected set of ASes, with all the links among them. The seed decides which.
//
// The set grows by a neighbor of one of its members at a time. Providers, peers and customers are
// equally likely, or else the stubs that make up most of the Internet would leave it a star.
// Every other link's session runs over IPv6.
func (g *Graph) Sample(size int, seed uint64) (*Graph, error) {
	if size < 1 || size > len(g.ASes) {
		return nil, fmt.Errorf("cannot take %d of the topology's %d ASes", size, len(g.ASes))
	}
	if !g.IsPlain() {
		return nil, errors.New("a topology with policy, or with several routers in an AS, cannot be sampled")
	}
	random, ports := rand.New(rand.NewPCG(seed, 0)), g.Ports()
	tried := map[Node]bool{}
	for _, start := range random.Perm(len(g.ASes)) {
		if tried[Node(start)] {
			continue
		}
		members := grow(Node(start), size, ports, random)
		if len(members) == size {
			return g.induced(members), nil
		}
		for _, m := range members {
			tried[m] = true
		}
	}
	return nil, fmt.Errorf("the topology has no %d ASes that are connected", size)
}

func grow(start Node, size int, ports [][]Port, random *rand.Rand) []Node {
	members, isMember := []Node{start}, map[Node]bool{start: true}
	open := []Node{start} // members that may have neighbors outside
	for len(members) < size && len(open) > 0 {
		at := random.IntN(len(open))
		outside := slices.DeleteFunc(slices.Clone(ports[open[at]]), func(p Port) bool { return isMember[p.Neighbor] })
		if len(outside) == 0 {
			open = slices.Delete(open, at, at+1)
			continue
		}
		relation := hlp.Customer + hlp.Relation(random.IntN(3))
		outside = slices.DeleteFunc(outside, func(p Port) bool { return p.Relation != relation })
		if len(outside) > 0 {
			next := outside[random.IntN(len(outside))].Neighbor
			members, open, isMember[next] = append(members, next), append(open, next), true
		}
	}
	return members
}

func (g *Graph) induced(members []Node) *Graph {
	slices.Sort(members)
	sample := &Graph{}
	for _, m := range members {
		sample.ASes = append(sample.ASes, g.ASes[m])
	}
	for _, l := range g.Links {
		a, hasA := slices.BinarySearch(members, l.Ends[0])
		b, hasB := slices.BinarySearch(members, l.Ends[1])
		if hasA && hasB {
			l.Ends, l.IPv6 = [2]Node{Node(a), Node(b)}, len(sample.Links)%2 == 1
			sample.Links = append(sample.Links, l)
		}
	}
	return sample
}
