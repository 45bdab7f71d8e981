//nolint:unconvert // the conversions show each name's type in the documentation, and keep it from changing
package ipc

import (
	"net/netip"
	"time"

	bgpdecision "hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/schema"
	"hlpr/rib"
	"hlpr/rpki"
)

// The finder holds the configuration that the router is running with, which the file may no longer be.
var (
	// Running has one row, under the key "running".
	Running = Spec[string, Document](schema.Running)
	// Describe returns the running configuration.
	Describe = Method[None, ConfigStatus](schema.Describe)
	// Reload reads the file again, and applies the difference in all processes or none.
	Reload = Order[ReloadRequest, ReloadResult](schema.Reload)
	// Confirm keeps a configuration that would otherwise be rolled back.
	Confirm = Order[None, None](schema.Confirm)
)

// Prepare asks whether the process could run with a configuration. It changes nothing, but is an
// order because it opens the files and ports that the configuration names.
var Prepare = Order[Document, None](schema.Prepare)

// The session process speaks with the neighbors.
var (
	Session = schema.Session

	// Adjacencies has the established sessions: ours, and those of the other routers in our group.
	Adjacencies = Spec[hlp.Session, hlp.Adjacency](schema.Adjacencies)

	// HeardLSAs, HeardFPVs and HeardRecords are what each neighbor has said. A row may come before its adjacency.
	HeardLSAs    = Spec[SessionLink, hlp.LSA](schema.HeardLSAs)
	HeardFPVs    = Spec[SessionDestination, hlp.FPV](schema.HeardFPVs)
	HeardRecords = Spec[SessionDestination, hlp.Record](schema.HeardRecords)

	// BGPAdjacencies and HeardRoutes are the same for BGP.
	BGPAdjacencies = Spec[netip.Addr, hlp.Adjacency](schema.BGPAdjacencies)
	HeardRoutes    = Spec[NeighborPrefix, wire.Attributes](schema.HeardRoutes)
	// Exports says what each BGP neighbor with a session gets for a prefix.
	Exports = Method[netip.Prefix, []NeighborExport](schema.Exports)

	// Group has one row if our AS has several routers.
	Group = Spec[None, hlp.Group](schema.Group)
	// Members and Exits are what each internal neighbor says of itself and its sessions, in our group or not.
	Members = Spec[netip.Addr, hlp.Member](schema.Members)
	Exits   = Spec[hlp.Session, hlp.Adjacency](schema.Exits)
	// MatesFPVs has what each internal neighbor tells each class of its own neighbors.
	MatesFPVs = Spec[RecipientDestination, hlp.FPV](schema.MatesFPVs)

	// The Told tables are the session's copies of LSAs, Records and FPVs, for their owners to recall.
	ToldLSAs    = Spec[hlp.Link, hlp.FloodedLSA](schema.ToldLSAs)
	ToldRecords = Spec[hlp.ASN, hlp.FloodedRecord](schema.ToldRecords)
	ToldFPVs    = Spec[RecipientDestination, hlp.FPV](schema.ToldFPVs)

	// Neighbors describes every configured neighbor.
	Neighbors = Method[None, []NeighborStatus](schema.Neighbors)
	// Disabled has the neighbors that the operator has disabled.
	Disabled = Spec[netip.Addr, None](schema.Disabled)
	// Holds has the neighbors that are kept out for having gone past a limit.
	Holds = Spec[netip.Addr, Hold](schema.Holds)
	// These return the neighbors that the order names.
	DisableNeighbor = Order[NeighborOrder, []netip.Addr](schema.DisableNeighbor)
	EnableNeighbor  = Order[NeighborOrder, []netip.Addr](schema.EnableNeighbor)
	ResetNeighbor   = Order[NeighborOrder, []netip.Addr](schema.ResetNeighbor)
	RefreshNeighbor = Order[NeighborOrder, []netip.Addr](schema.RefreshNeighbor)
	// CloseSessions tells the neighbors that the router is shutting down.
	CloseSessions = Order[None, None](schema.CloseSessions)
	// ResumeSessions undoes that.
	ResumeSessions = Order[None, None](schema.ResumeSessions)
)

// The lib process keeps the link-state base and the prefix map.
var (
	Lib = schema.Lib

	// LSAs and Records are what is in scope, and who is to be told of it.
	LSAs    = Spec[hlp.Link, hlp.FloodedLSA](schema.LSAs)
	Records = Spec[hlp.ASN, hlp.FloodedRecord](schema.Records)
	// OwnStatement has one row: what this router adds to the record of its AS.
	OwnStatement = Spec[None, hlp.Statement](schema.OwnStatement)
	// CertifiedUntil returns when our chain of certificates expires; the zero time if we have none. It fails if the files are faulty.
	CertifiedUntil = Method[None, time.Time](schema.CertifiedUntil)
	// Claimants returns the origins of the rejected records that cover an address.
	Claimants = Method[netip.Addr, []hlp.ASN](schema.Claimants)
	// Offers has the routes that link state gives, by destination.
	Offers = Spec[hlp.ASN, hlp.Reach](schema.Offers)
	// Cycles has the members of a provider cycle, by the neighbor AS whose link is suspended for it.
	Cycles = Spec[hlp.ASN, hlp.Path](schema.Cycles)
)

// The decision process selects routes.
var (
	Decision = schema.Decision

	// Routes has the choice for each destination.
	Routes = Spec[hlp.ASN, hlp.Choice](schema.Routes)
	// Detours has the prefixes that do not follow their origin's route. A choice with the tag NONE is no route.
	Detours = Spec[hlp.OriginPrefix, hlp.Choice](schema.Detours)
	// Dampings has the destinations that oscillate.
	Dampings = Spec[hlp.ASN, decision.Damping](schema.Dampings)
	// FPVs has what the neighbors are to be told.
	FPVs = Spec[RecipientDestination, hlp.FPV](schema.FPVs)

	// BGPRoutes has the best BGP route for each prefix.
	BGPRoutes = Spec[netip.Prefix, bgpdecision.Choice](schema.BGPRoutes)
	// Adverts has the route in use for each prefix, of either protocol, if some BGP neighbor could get it.
	Adverts = Spec[netip.Prefix, bgpdecision.Advert](schema.Adverts)

	// Ingress has, by the kernel's index, the interfaces that bring the packets of a neighbor AS with a ranking.
	Ingress = Spec[int, hlp.ASN](schema.Ingress)

	// ExplainBGP accounts for the BGP routes that cover an address.
	ExplainBGP = Method[netip.Addr, []bgpdecision.Explanation](schema.ExplainBGP)
	// Explain accounts for the choice for a destination, and ExplainPrefix for one of its prefixes.
	Explain       = Method[hlp.ASN, decision.Explanation](schema.Explain)
	ExplainPrefix = Method[hlp.OriginPrefix, decision.Explanation](schema.ExplainPrefix)
)

// The rib process turns routes into forwarding entries.
var (
	RIB = schema.RIB

	// Entries is the forwarding table as it should be.
	Entries = Spec[netip.Prefix, rib.Entry](schema.Entries)
	// LostGateways has the gateways whose sessions are down. It changes before Entries does.
	LostGateways = Spec[rib.Gateway, None](schema.LostGateways)

	// RankedInterfaces is the rib's copy of Ingress.
	RankedInterfaces = Spec[int, hlp.ASN](schema.RankedInterfaces)

	// Ways has the way to each address of an internal neighbor, if there is one.
	Ways = Spec[netip.Addr, rib.Way](schema.Ways)

	// Covering returns the prefixes that cover an address, from the longest to the first with an entry.
	Covering = Method[netip.Addr, []rib.Match](schema.Covering)
)

// The fea process programs the kernel.
var (
	FEA = schema.FEA

	// Addresses has our addresses on the interfaces that work.
	Addresses = Spec[rib.Address, None](schema.Addresses)
	// IGPWays has what the routes of other programs say of the addresses of our internal neighbors.
	IGPWays = Spec[netip.Addr, rib.Way](schema.IGPWays)
	// KernelRoutes and KernelGroups are what the kernel has of ours.
	KernelRoutes = Spec[netip.Prefix, KernelRoute](schema.KernelRoutes)
	KernelGroups = Spec[NexthopID, KernelGroup](schema.KernelGroups)
	// Refusals has the kernel's reason for each entry that it would not take.
	Refusals = Spec[netip.Prefix, string](schema.Refusals)

	// AskKernel asks the kernel where it would send a packet.
	AskKernel = Method[netip.Addr, KernelAnswer](schema.AskKernel)
	// Kernel describes the kernel's settings.
	Kernel = Method[None, KernelStatus](schema.Kernel)
	// RemoveRoutes takes all that is ours out of the kernel, because the router is shutting down.
	RemoveRoutes = Order[None, None](schema.RemoveRoutes)
	// ResumeRoutes undoes that.
	ResumeRoutes = Order[None, None](schema.ResumeRoutes)
)

// Web is the interface of the optional web process. It has nothing of its own.
var Web = schema.Web

// The optional probe process measures the paths through neighbors.
var (
	Probe = schema.Probe

	// Degraded has the neighbors that traffic should leave.
	Degraded = Spec[netip.Addr, None](schema.Degraded)
)

// Measurements describes every neighbor that the probe is configured to measure.
var Measurements = Method[None, []Measurement](schema.Measurements)

// The optional rpki process fetches what the RPKI says.
var (
	RPKI = schema.RPKI

	// VRPs has the validated payloads of the route origin authorizations.
	VRPs = Spec[rpki.VRP, None](schema.VRPs)
	// ASPAs has the providers that a customer AS has authorized, in rising order. They may be none.
	ASPAs = Spec[hlp.ASN, hlp.Path](schema.ASPAs)
	// RPKISource describes where the two tables come from.
	RPKISource = Method[None, RPKIStatus](schema.RPKISource)
)

// Events returns the table of the latest events, which every process offers in its first interface.
func Events(of Interface) Spec[int64, Event] { return schema.Events(of) }

// Rejected returns the table of the claims that a process now rejects. Every process offers it in its first interface.
func Rejected(of Interface) Spec[hlp.Claim, Rejection] { return schema.Rejected(of) }

// RejectionCounts returns the table of how many claims a process has rejected since it started.
func RejectionCounts(of Interface) Spec[Charge, int64] { return schema.RejectionCounts(of) }
