package ipc

import (
	"net/netip"
	"time"

	bgpdecision "hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/rib"
)

// The session process speaks with the neighbors.
var (
	Session = Interface{"session", 1, 0}

	// Adjacencies has the established sessions: ours, and those of the other routers in our group.
	Adjacencies = Spec[hlp.Session, hlp.Adjacency]{Session, "adjacencies"}

	// HeardLSAs, HeardFPVs and HeardRecords are what each neighbor has said. A row may come before its adjacency.
	HeardLSAs    = Spec[SessionLink, hlp.LSA]{Session, "heard_lsas"}
	HeardFPVs    = Spec[SessionDestination, hlp.FPV]{Session, "heard_fpvs"}
	HeardRecords = Spec[SessionDestination, hlp.Record]{Session, "heard_records"}

	// BGPAdjacencies and HeardRoutes are the same for BGP.
	BGPAdjacencies = Spec[netip.Addr, hlp.Adjacency]{Session, "bgp_adjacencies"}
	HeardRoutes    = Spec[NeighborPrefix, wire.Attributes]{Session, "heard_routes"}
	// Exports says what each BGP neighbor with a session gets for a prefix.
	Exports = Method[netip.Prefix, []NeighborExport]{Session, "exports"}

	// Group has one row if our AS has several routers.
	Group = Spec[None, hlp.Group]{Session, "group"}
	// Members and Exits are what each internal neighbor says of itself and its sessions, in our group or not.
	Members = Spec[netip.Addr, hlp.Member]{Session, "members"}
	Exits   = Spec[hlp.Session, hlp.Adjacency]{Session, "exits"}
	// MatesFPVs has what each internal neighbor tells each class of its own neighbors.
	MatesFPVs = Spec[RecipientDestination, hlp.FPV]{Session, "mates_fpvs"}

	// The Told tables are the session's copies of LSAs, Records and FPVs, for their owners to recall.
	ToldLSAs    = Spec[hlp.Link, hlp.FloodedLSA]{Session, "told_lsas"}
	ToldRecords = Spec[hlp.ASN, hlp.FloodedRecord]{Session, "told_records"}
	ToldFPVs    = Spec[RecipientDestination, hlp.FPV]{Session, "told_fpvs"}

	// Neighbors describes every configured neighbor.
	Neighbors = Method[None, []NeighborStatus]{Session, "neighbors"}
	// Disabled has the neighbors that the operator has disabled.
	Disabled = Spec[netip.Addr, None]{Session, "disabled"}
	// These return the neighbors that the order names.
	DisableNeighbor = Order[NeighborOrder, []netip.Addr]{Session, "disable"}
	EnableNeighbor  = Order[NeighborOrder, []netip.Addr]{Session, "enable"}
	ResetNeighbor   = Order[NeighborOrder, []netip.Addr]{Session, "reset"}
	RefreshNeighbor = Order[NeighborOrder, []netip.Addr]{Session, "refresh"}
	// CloseSessions tells the neighbors that the router is shutting down.
	CloseSessions = Order[None, None]{Session, "shutdown"}
	// ResumeSessions undoes that.
	ResumeSessions = Order[None, None]{Session, "resume"}
)

// The lib process keeps the link-state base and the prefix map.
var (
	Lib = Interface{"lib", 1, 0}

	// LSAs and Records are what is in scope, and who is to be told of it.
	LSAs    = Spec[hlp.Link, hlp.FloodedLSA]{Lib, "lsas"}
	Records = Spec[hlp.ASN, hlp.FloodedRecord]{Lib, "records"}
	// OwnStatement has one row: what this router adds to the record of its AS.
	OwnStatement = Spec[None, hlp.Statement]{Lib, "statement"}
	// CertifiedUntil returns when our chain of certificates expires; the zero time if we have none. It fails if the files are faulty.
	CertifiedUntil = Method[None, time.Time]{Lib, "certified_until"}
	// Claimants returns the origins of the rejected records that cover an address.
	Claimants = Method[netip.Addr, []hlp.ASN]{Lib, "claimants"}
	// Offers has the routes that link state gives, by destination.
	Offers = Spec[hlp.ASN, hlp.Reach]{Lib, "offers"}
	// Cycles has the members of a provider cycle, by the neighbor AS whose link is suspended for it.
	Cycles = Spec[hlp.ASN, hlp.Path]{Lib, "cycles"}
)

// The decision process selects routes.
var (
	Decision = Interface{"decision", 1, 0}

	// Routes has the choice for each destination.
	Routes = Spec[hlp.ASN, hlp.Choice]{Decision, "routes"}
	// Detours has the prefixes that do not follow their origin's route. A choice with the tag NONE is no route.
	Detours = Spec[hlp.OriginPrefix, hlp.Choice]{Decision, "detours"}
	// Dampings has the destinations that oscillate.
	Dampings = Spec[hlp.ASN, decision.Damping]{Decision, "dampings"}
	// FPVs has what the neighbors are to be told.
	FPVs = Spec[RecipientDestination, hlp.FPV]{Decision, "fpvs"}

	// BGPRoutes has the best BGP route for each prefix.
	BGPRoutes = Spec[netip.Prefix, bgpdecision.Choice]{Decision, "bgp_routes"}
	// Adverts has the route in use for each prefix, of either protocol, if some BGP neighbor could get it.
	Adverts = Spec[netip.Prefix, bgpdecision.Advert]{Decision, "adverts"}

	// Ingress has, by the kernel's index, the interfaces that bring the packets of a neighbor AS with a ranking.
	Ingress = Spec[int, hlp.ASN]{Decision, "ingress"}

	// ExplainBGP accounts for the BGP routes that cover an address.
	ExplainBGP = Method[netip.Addr, []bgpdecision.Explanation]{Decision, "explain_bgp"}
	// Explain accounts for the choice for a destination, and ExplainPrefix for one of its prefixes.
	Explain       = Method[hlp.ASN, decision.Explanation]{Decision, "explain"}
	ExplainPrefix = Method[hlp.OriginPrefix, decision.Explanation]{Decision, "explain_prefix"}
)

// The rib process turns routes into forwarding entries.
var (
	RIB = Interface{"rib", 1, 0}

	// Entries is the forwarding table as it should be.
	Entries = Spec[netip.Prefix, rib.Entry]{RIB, "entries"}
	// LostGateways has the gateways whose sessions are down. It changes before Entries does.
	LostGateways = Spec[rib.Gateway, None]{RIB, "lost_gateways"}

	// RankedInterfaces is the rib's copy of Ingress.
	RankedInterfaces = Spec[int, hlp.ASN]{RIB, "ingress"}

	// Ways has the way to each address of an internal neighbor, if there is one.
	Ways = Spec[netip.Addr, rib.Way]{RIB, "ways"}

	// Covering returns the prefixes that cover an address, from the longest to the first with an entry.
	Covering = Method[netip.Addr, []rib.Match]{RIB, "look_up"}
)

// The fea process programs the kernel.
var (
	FEA = Interface{"fea", 1, 0}

	// Addresses has our addresses on the interfaces that work.
	Addresses = Spec[rib.Address, None]{FEA, "addresses"}
	// IGPWays has what the routes of other programs say of the addresses of our internal neighbors.
	IGPWays = Spec[netip.Addr, rib.Way]{FEA, "igp_ways"}
	// KernelRoutes and KernelGroups are what the kernel has of ours.
	KernelRoutes = Spec[netip.Prefix, KernelRoute]{FEA, "routes"}
	KernelGroups = Spec[NexthopID, KernelGroup]{FEA, "groups"}
	// Refusals has the kernel's reason for each entry that it would not take.
	Refusals = Spec[netip.Prefix, string]{FEA, "refusals"}

	// AskKernel asks the kernel where it would send a packet.
	AskKernel = Method[netip.Addr, KernelAnswer]{FEA, "look_up"}
	// Kernel describes the kernel's settings.
	Kernel = Method[None, KernelStatus]{FEA, "status"}
	// RemoveRoutes takes all that is ours out of the kernel, because the router is shutting down.
	RemoveRoutes = Order[None, None]{FEA, "shutdown"}
	// ResumeRoutes undoes that.
	ResumeRoutes = Order[None, None]{FEA, "resume"}
)

// Web is the interface of the optional web process. It has nothing of its own.
var Web = Interface{"web", 1, 0}

// The optional probe process measures the paths through neighbors.
var (
	Probe = Interface{"probe", 1, 0}

	// Degraded has the neighbors that traffic should leave.
	Degraded = Spec[netip.Addr, None]{Probe, "degraded"}
)
