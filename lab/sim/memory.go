package sim

import (
	"hlpr/hlp"
	"hlpr/lab/topology"
)

// Bytes that a router needs for each destination, and for each link of its hierarchy; as measured on
// the Internet of 1998, with what the garbage collector holds back.
const (
	bytesPerRoute = 110
	bytesPerLink  = 100
)

// Memory estimates the bytes that a Network of a graph takes. It grows with the square of the graph,
// since every router has a route to every AS.
func Memory(g *topology.Graph) uint64 {
	var links, bytes uint64
	for _, l := range g.Links {
		if !l.Peering {
			links++
		}
	}
	for _, as := range g.ASes {
		bytes += bytesPerRoute * uint64(len(g.ASes))
		if as.Scope == hlp.Hierarchy {
			bytes += bytesPerLink * links
		}
	}
	return bytes
}
