package schema

import (
	"net/netip"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/rib"
	"hlpr/internal/rib/nexthop"
	"hlpr/internal/routing"
)

// The fea process programs the kernel.
var (
	FEA = bus.Interface{Name: "fea", Major: 1}

	// Addresses has our addresses on the interfaces that work.
	Addresses = table[nexthop.Address, bus.None](FEA, "addresses")
	// IGPRoutes has the routes that other programs have put in the kernel: for each prefix, the usable one of the lowest metric.
	IGPRoutes = table[netip.Prefix, nexthop.Route](since(1, FEA), "igp_routes")
	// IGPWays has what those say of the addresses of our internal neighbors.
	IGPWays = table[netip.Addr, rib.Way](FEA, "igp_ways")
	// KernelRoutes and KernelGroups are what the kernel has of ours.
	KernelRoutes = table[netip.Prefix, KernelRoute](FEA, "routes")
	KernelGroups = table[NexthopID, KernelGroup](FEA, "groups")
	// Refusals has the kernel's reason for each entry that it would not take.
	Refusals = table[netip.Prefix, string](FEA, "refusals")

	// AskKernel asks the kernel where it would send a packet.
	AskKernel = method[netip.Addr, KernelAnswer](FEA, "look_up")
	// Kernel describes the kernel's settings.
	Kernel = method[bus.None, KernelStatus](FEA, "status")
	// RemoveRoutes takes all that is ours out of the kernel, because the router is shutting down.
	// It answers when that is done; the rows of KernelRoutes dwindle meanwhile.
	RemoveRoutes = order[bus.None, bus.None](FEA, "shutdown")
	// ResumeRoutes undoes that.
	ResumeRoutes = order[bus.None, bus.None](FEA, "resume")
)

// A NexthopID names one of the kernel's nexthop objects.
type NexthopID uint32

// A KernelRoute is a route in the kernel. If it forwards, it does so by a group or else by a gateway.
type KernelRoute struct {
	Action  rib.Action  `json:"action"`
	Group   NexthopID   `json:"group"`
	Gateway rib.Gateway `json:"gateway"`
	Source  netip.Addr  `json:"source"` // for packets that this machine sends itself
}

// A KernelGroup is a nexthop group. Its backup carries no traffic while the primary works.
type KernelGroup struct {
	Primary rib.Gateway `json:"primary"`
	Backup  rib.Gateway `json:"backup"`
	// Shares is set for a multipath group. Primary is then the first, and there is no Backup.
	Shares routing.List[rib.Share] `json:"shares,omitzero"`
}

// A KernelAnswer is where the kernel would send a packet, or why it would not.
type KernelAnswer struct {
	Gateway   netip.Addr `json:"gateway,omitzero"`
	Interface string     `json:"interface,omitempty"`
	Error     string     `json:"error,omitempty"`

	Ranked []RankedAnswer `json:"ranked,omitempty"`
}

// A RankedAnswer is where the kernel would send a packet from a neighbor AS that has a ranking.
type RankedAnswer struct {
	For routing.ASN `json:"for"`
	KernelAnswer
}

// KernelStatus describes the kernel's settings.
type KernelStatus struct {
	DryRun    bool `json:"dry_run"` // nothing is written to it
	Withdrawn bool `json:"withdrawn"`
	Forwards4 bool `json:"forwards_ipv4"`
	Forwards6 bool `json:"forwards_ipv6"`
}
