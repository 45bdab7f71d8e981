package topology

import "hlpr/hlp"

// TopDown sorts ASes into levels, each AS below all its providers. If there is a provider cycle it
// says so, and the last level has the ASes in it and below it.
func TopDown(ports [][]Port) (levels [][]Node, acyclic bool) {
	waiting := make([]int, len(ports))
	var level []Node
	for as := range ports {
		for _, p := range ports[as] {
			if p.Relation == hlp.Provider {
				waiting[as]++
			}
		}
		if waiting[as] == 0 {
			level = append(level, Node(as))
		}
	}
	for len(level) > 0 {
		levels, level = append(levels, level), nil
		for _, as := range levels[len(levels)-1] {
			for _, p := range ports[as] {
				if p.Relation != hlp.Customer {
					continue
				}
				waiting[p.Neighbor]--
				if waiting[p.Neighbor] == 0 {
					level = append(level, p.Neighbor)
				}
			}
		}
	}
	for as, providers := range waiting {
		if providers > 0 {
			level = append(level, Node(as))
		}
	}
	if level != nil {
		return append(levels, level), false
	}
	return levels, true
}

// Captive reports whether an AS's one link to a provider is the only way into and out of its whole cone.
func Captive(g *Graph, ports [][]Port, as Node) bool {
	var captive func(as Node, depth int) bool
	captive = func(as Node, depth int) bool {
		if g.ASes[as].RouterOf != "" {
			return false
		}
		exits := 0
		for _, p := range ports[as] {
			if g.Links[p.Link].BGP {
				return false
			}
			if p.Relation == hlp.Provider {
				exits++
			} else if p.Relation == hlp.Peer || depth > len(ports) || !captive(p.Neighbor, depth+1) {
				return false
			}
		}
		return exits == 1
	}
	return captive(as, 0)
}
