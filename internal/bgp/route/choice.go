package route

import (
	"net/netip"

	"hlpr/internal/routing"
)

// A Choice is the BGP route for a prefix, as far as forwarding goes. The zero Choice stands for none.
// It names no path, so that a whole table shares a handful of them.
type Choice struct {
	Primary    NextHop `json:"primary"`
	Backup     NextHop `json:"backup,omitzero"` // an external path through another gateway
	Customer   bool    `json:"customer,omitzero"`
	LastResort bool    `json:"last_resort,omitzero"`

	Equals routing.List[NextHop]   `json:"equals,omitzero"` // they share the traffic with Primary, and then there is no Backup
	Views  routing.List[RankedHop] `json:"views,omitzero"`
}

// A RankedHop is where the packets of one neighbor AS go, because of its own ranking.
type RankedHop struct {
	For routing.ASN `json:"for"`
	NextHop
}

// A NextHop is where a neighbor wants packets sent.
type NextHop struct {
	Neighbor netip.Addr `json:"neighbor"`
	Address  netip.Addr `json:"address"`
}

// Exists reports whether c is a route at all.
func (c *Choice) Exists() bool { return c.Primary.Neighbor.IsValid() }

// Uses reports whether any packet may go to a neighbor that is concerned.
func (c *Choice) Uses(concerned func(neighbor netip.Addr) bool) bool {
	_, shares := c.Equals.Find(func(hop NextHop) bool { return concerned(hop.Neighbor) })
	_, viewed := c.Views.Find(func(hop RankedHop) bool { return concerned(hop.Neighbor) })
	return concerned(c.Primary.Neighbor) || concerned(c.Backup.Neighbor) || shares || viewed
}
