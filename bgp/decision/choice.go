package decision

import (
	"net/netip"

	"hlpr/hlp"
)

// A Choice is the BGP route for a prefix, as far as forwarding goes. The zero Choice stands for none.
// It names no path, so that a whole table shares a handful of them.
type Choice struct {
	Primary    NextHop `json:"primary"`
	Backup     NextHop `json:"backup,omitzero"` // another external neighbor, whose path does not pass through us
	Customer   bool    `json:"customer,omitzero"`
	LastResort bool    `json:"last_resort,omitzero"`

	Equals hlp.List[NextHop]   `json:"equals,omitzero"` // they share the traffic with Primary, and then there is no Backup
	Views  hlp.List[RankedHop] `json:"views,omitzero"`
}

// A RankedHop is where the packets of one neighbor AS go, because of its own ranking.
type RankedHop struct {
	For hlp.ASN `json:"for"`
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

func (c *Choice) sharesWith(neighbor netip.Addr) bool {
	_, shares := c.Equals.Find(func(hop NextHop) bool { return hop.Neighbor == neighbor })
	return shares
}

// Beats reports whether the choice wins over an HLP route for the same prefix. A customer route wins
// whatever its protocol, and then HLP does; but a last resort is still that. An HLP customer route never
// loses, since link state has promised it to our providers.
func (c *Choice) Beats(r *hlp.Route) bool {
	return c.Exists() && r.Tag.Kind() != hlp.Customer && (c.Customer && !c.LastResort || r.BackupLevel > 0 && (c.Customer || !c.LastResort))
}
