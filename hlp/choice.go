package hlp

import "net/netip"

// A Choice is the route that a router uses for a destination.
type Choice struct {
	Route
	// Backup is a neighbor that can take the traffic at once and will not send it back. It may be unset.
	Backup netip.Addr `json:"backup"`
	// Instead is the neighbor AS of the route that our AS has selected, where this router uses another
	// exit that is as good.
	Instead ASN `json:"instead_of,omitzero"`
	// Trail is the ASes between the neighbor and the destination, if link state has traced them.
	Trail Path `json:"trail,omitzero"`

	// Equals are the neighbors that share the traffic with the route's own, and then there is no Backup.
	// Others is all that we know of the ASes on their routes.
	Equals List[netip.Addr] `json:"equals,omitzero"`
	Others Path             `json:"other_ases,omitzero"`

	Views List[View] `json:"views,omitzero"`
}

// A View is the route for the packets of one neighbor AS, where its ranking makes that differ from ours.
type View struct {
	For ASN `json:"for"`
	Route
	Trail Path `json:"trail,omitzero"`
}

// Uses reports whether any packet may go to a neighbor that is concerned.
func (c *Choice) Uses(concerned func(neighbor netip.Addr) bool) bool {
	_, shares := c.Equals.Find(concerned)
	_, viewed := c.Views.Find(func(v View) bool { return concerned(v.Neighbor) })
	return concerned(c.Neighbor) || concerned(c.Backup) || shares || viewed
}

// An OriginPrefix is one prefix of one destination.
type OriginPrefix struct {
	Origin ASN          `json:"origin"`
	Prefix netip.Prefix `json:"prefix"`
}
