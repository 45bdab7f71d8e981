package schema

import (
	"encoding/json"
	"net/netip"
	"time"

	bgpdecision "hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
)

// The session process speaks with the neighbors.
var (
	Session = bus.Interface{Name: "session", Major: 1}

	// Adjacencies has the established sessions: ours, and those of the other routers in our group.
	Adjacencies = table[hlp.Session, hlp.Adjacency](Session, "adjacencies")

	// HeardLSAs, HeardFPVs and HeardRecords are what each neighbor has said. A row may come before its adjacency.
	HeardLSAs    = table[SessionLink, hlp.LSA](Session, "heard_lsas")
	HeardFPVs    = table[SessionDestination, hlp.FPV](Session, "heard_fpvs")
	HeardRecords = table[SessionDestination, hlp.Record](Session, "heard_records")

	// BGPAdjacencies and HeardRoutes are the same for BGP.
	BGPAdjacencies = table[netip.Addr, hlp.Adjacency](Session, "bgp_adjacencies")
	HeardRoutes    = table[NeighborPrefix, wire.Attributes](Session, "heard_routes")
	// BGPPeers is BGPAdjacencies with all that its rows have: each peer's settings and router ID too.
	BGPPeers = table[netip.Addr, route.Peer](Session, "bgp_adjacencies")
	// Exports says what each BGP neighbor with a session gets for a prefix.
	Exports = method[netip.Prefix, []NeighborExport](Session, "exports")

	// Group has one row if our AS has several routers.
	Group = table[bus.None, hlp.Group](Session, "group")
	// Members and Exits are what each internal neighbor says of itself and its sessions, in our group or not.
	Members = table[netip.Addr, hlp.Member](Session, "members")
	Exits   = table[hlp.Session, hlp.Adjacency](Session, "exits")
	// MatesFPVs has what each internal neighbor tells each class of its own neighbors.
	MatesFPVs = table[RecipientDestination, hlp.FPV](Session, "mates_fpvs")

	// The Told tables are the session's copies of LSAs, Records and FPVs, for their owners to recall.
	ToldLSAs    = table[hlp.Link, hlp.FloodedLSA](Session, "told_lsas")
	ToldRecords = table[hlp.ASN, hlp.FloodedRecord](Session, "told_records")
	ToldFPVs    = table[RecipientDestination, hlp.FPV](Session, "told_fpvs")

	// Neighbors describes every configured neighbor.
	Neighbors = method[bus.None, []NeighborStatus](Session, "neighbors")
	// Disabled has the neighbors that the operator has disabled.
	Disabled = table[netip.Addr, bus.None](Session, "disabled")
	// Holds has the neighbors that are kept out for having gone past a limit.
	Holds = table[netip.Addr, Hold](Session, "holds")
	// These return the neighbors that the order names.
	DisableNeighbor = order[NeighborOrder, []netip.Addr](Session, "disable")
	EnableNeighbor  = order[NeighborOrder, []netip.Addr](Session, "enable")
	ResetNeighbor   = order[NeighborOrder, []netip.Addr](Session, "reset")
	RefreshNeighbor = order[NeighborOrder, []netip.Addr](Session, "refresh")
	// CloseSessions tells the neighbors that the router is shutting down.
	CloseSessions = order[bus.None, bus.None](Session, "shutdown")
	// ResumeSessions undoes that.
	ResumeSessions = order[bus.None, bus.None](Session, "resume")
)

// A NeighborExport is what one BGP neighbor gets for a prefix.
type NeighborExport struct {
	Neighbor netip.Addr `json:"neighbor"`
	bgpdecision.Export
}

// A NeighborOrder names neighbors to act on.
type NeighborOrder struct {
	Neighbor string `json:"neighbor"`          // an address or an AS number
	Message  string `json:"message,omitempty"` // for its operator, if the session ends
}

// UnmarshalJSON also takes the name alone.
func (o *NeighborOrder) UnmarshalJSON(data []byte) error {
	type fields NeighborOrder
	if json.Unmarshal(data, &o.Neighbor) == nil {
		return nil
	}
	return json.Unmarshal(data, (*fields)(o))
}

// NeighborStatus describes a configured neighbor.
type NeighborStatus struct {
	Address     netip.Addr `json:"address"`
	ASN         hlp.ASN    `json:"asn"`
	ID          netip.Addr `json:"id,omitzero"` // as of its last OPEN
	Relation    string     `json:"relation"`
	Protocol    string     `json:"protocol"`
	Description string     `json:"description,omitempty"`
	Interface   string     `json:"interface,omitempty"`

	State     string    `json:"state"`
	Since     time.Time `json:"since"` // when the session last came up or went down
	Flaps     int       `json:"flaps"` // how often an established session has been lost
	LastError string    `json:"last_error,omitempty"`

	Disabled bool     `json:"disabled"`
	Stale    bool     `json:"stale"` // we are keeping the routes of its last session
	Cost     hlp.Cost `json:"cost,omitempty"`
	Lacks    string   `json:"lacks,omitempty"`    // the family in which an internal neighbor has no next hop
	Synced   bool     `json:"synced"`             // its end marker has come
	Prefixes int      `json:"prefixes,omitempty"` // for which a BGP neighbor has routes with us
	Faults   int      `json:"faults,omitempty"`   // UPDATEs that were in part ignored
	Received Counts   `json:"received"`
	Sent     Counts   `json:"sent"`
}

// Counts tallies updates over all the sessions with a neighbor. A withdrawal is an update too.
type Counts struct {
	LSAs    int `json:"lsas"`
	FPVs    int `json:"fpvs"`
	Records int `json:"records"`
	Routes  int `json:"routes"` // of BGP, one for each prefix
}

// Plus adds two tallies.
func (c Counts) Plus(d Counts) Counts {
	return Counts{c.LSAs + d.LSAs, c.FPVs + d.FPVs, c.Records + d.Records, c.Routes + d.Routes}
}

// A Hold says why a neighbor is kept out, and until when.
type Hold struct {
	Key    string `json:"key"` // of the limit, in the configuration
	Detail string `json:"detail"`
	Until  int64  `json:"until_unix_seconds"`
}
