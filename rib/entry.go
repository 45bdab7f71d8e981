package rib

import (
	"hlpr/internal/rib"
	"hlpr/internal/rib/island"
	"hlpr/internal/rib/nexthop"
)

// A Gateway is a next hop on a link. The zero Gateway stands for none.
type Gateway = nexthop.Gateway

// An Action is what becomes of a packet.
type Action = rib.Action

// The actions.
const (
	Forward     = rib.Forward
	Blackhole   = rib.Blackhole   // drop it silently
	Unreachable = rib.Unreachable // drop it, and tell the sender
	Deliver     = rib.Deliver     // it is for a link of ours, and the kernel has its own route
)

// A Source is where an entry comes from.
type Source = nexthop.Source

// The sources, most preferred first.
const (
	FromConnected = nexthop.Connected
	FromStatic    = nexthop.Static
	FromLocal     = nexthop.Local    // a prefix that we originate
	FromInternal  = rib.FromInternal // one that another router of our AS does
	FromHLP       = rib.FromHLP
	FromBGP       = rib.FromBGP
)

// FromIGP is the source of a route that another program has put in the kernel. It only ever resolves a next hop.
const FromIGP = nexthop.IGP

// An Entry says how to forward packets for a prefix. The zero Entry stands for none.
// It names no origin or path, so that a whole table shares a handful of distinct entries.
type Entry = rib.Entry

// A Share is one of several gateways that are used together: a member of an ECMP set, with its weight.
type Share = rib.Share

// A View is the gateway for the packets of one neighbor AS.
type View = rib.View

// A Way is how we reach an address of another router of our AS: a resolved next hop. The zero Way stands for none.
type Way = rib.Way

// A Match is a prefix that covers an address.
type Match = island.Match
