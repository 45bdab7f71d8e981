package rib

import (
	"hlpr/hlp"
	"hlpr/internal/rib/nexthop"
)

// A Gateway is a next hop on a link. The zero Gateway stands for none.
type Gateway = nexthop.Gateway

// An Action is what becomes of a packet.
type Action string

// The actions.
const (
	Forward     Action = "forward"
	Blackhole   Action = "blackhole"   // drop it silently
	Unreachable Action = "unreachable" // drop it, and tell the sender
	Deliver     Action = "deliver"     // it is for a link of ours, and the kernel has its own route
)

// A Source is where an entry comes from.
type Source = nexthop.Source

// The sources, most preferred first.
const (
	FromConnected Source = "connected"
	FromStatic    Source = "static"
	FromLocal     Source = "local"    // a prefix that we originate
	FromInternal  Source = "internal" // one that another router of our AS does
	FromHLP       Source = "hlp"
	FromBGP       Source = "bgp"
)

// FromIGP is the source of a route that another program has put in the kernel. It only ever resolves a next hop.
const FromIGP Source = "igp"

// An Entry says how to forward packets for a prefix. The zero Entry stands for none.
// It names no origin or path, so that a whole table shares a handful of distinct entries.
type Entry struct {
	Source  Source  `json:"source"`
	Action  Action  `json:"action"`
	Primary Gateway `json:"primary"`
	Backup  Gateway `json:"backup"`

	// Shares is set where several gateways take the traffic. Primary is then the first, and there is no Backup.
	Shares hlp.List[Share] `json:"shares,omitzero"`
	Views  hlp.List[View]  `json:"views,omitzero"`
}

// A Share is one of several gateways that are used together. Flows go to each in proportion to its weight.
type Share struct {
	Gateway
	Weight uint8 `json:"weight"`
}

// A View is the gateway for the packets of one neighbor AS.
type View struct {
	For hlp.ASN `json:"for"`
	Gateway
}

// For returns the entry for the packets of a neighbor AS, if they have one of their own. Its backup is our own way.
func (e Entry) For(neighbor hlp.ASN) (Entry, bool) {
	v, own := e.Views.Find(func(v View) bool { return v.For == neighbor })
	backup := e.Primary
	if other, found := e.Shares.Find(func(s Share) bool { return s.Gateway != v.Gateway }); found {
		backup = other.Gateway
	}
	return forward(e.Source, v.Gateway, backup), own
}
