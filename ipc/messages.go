package ipc

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/netip"
	"time"

	bgpdecision "hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/internal/flat"
	"hlpr/rib"
)

// Tables pack these keys.
var (
	_ flat.Numbering[SessionDestination]   = SessionDestination{}
	_ flat.Numbering[RecipientDestination] = RecipientDestination{}
	_ flat.Pairing[NeighborPrefix]         = NeighborPrefix{}
)

// SessionLink is the key of one neighbor's LSA.
type SessionLink struct {
	hlp.Session
	hlp.Link
}

// SessionDestination is the key of one neighbor's FPV, or of its copy of a record.
type SessionDestination struct {
	hlp.Session
	Destination hlp.ASN `json:"destination"`
}

// Split takes a key apart, so that a table can pack it.
func (SessionDestination) Split(k SessionDestination) (rest SessionDestination, destination uint32) {
	return SessionDestination{Session: k.Session}, uint32(k.Destination)
}

// Join is the inverse of Split.
func (SessionDestination) Join(rest SessionDestination, destination uint32) SessionDestination {
	return SessionDestination{rest.Session, hlp.ASN(destination)}
}

// RecipientDestination is the key of an FPV that is told.
type RecipientDestination struct {
	hlp.Recipient
	Destination hlp.ASN `json:"destination"`
}

// Split takes a key apart, so that a table can pack it.
func (RecipientDestination) Split(k RecipientDestination) (rest RecipientDestination, destination uint32) {
	return RecipientDestination{Recipient: k.Recipient}, uint32(k.Destination)
}

// Join is the inverse of Split.
func (RecipientDestination) Join(rest RecipientDestination, destination uint32) RecipientDestination {
	return RecipientDestination{rest.Recipient, hlp.ASN(destination)}
}

// NeighborPrefix is the key of one neighbor's BGP route.
type NeighborPrefix struct {
	Neighbor netip.Addr
	Prefix   netip.Prefix
}

// Split takes a key apart, so that a table can pack it.
func (NeighborPrefix) Split(k NeighborPrefix) (netip.Addr, netip.Prefix) { return k.Neighbor, k.Prefix }

// Join is the inverse of Split.
func (NeighborPrefix) Join(neighbor netip.Addr, p netip.Prefix) NeighborPrefix {
	return NeighborPrefix{neighbor, p}
}

// AppendBinary adds the length of the prefix's binary form, that form, and the neighbor's.
func (k NeighborPrefix) AppendBinary(b []byte) ([]byte, error) {
	start := len(b)
	b, _ = k.Prefix.AppendBinary(append(b, 0)) // it cannot fail
	b[start] = byte(len(b) - start - 1)
	return k.Neighbor.AppendBinary(b)
}

// MarshalBinary returns what AppendBinary adds.
func (k NeighborPrefix) MarshalBinary() ([]byte, error) { return k.AppendBinary(nil) }

// UnmarshalBinary is the inverse of MarshalBinary.
func (k *NeighborPrefix) UnmarshalBinary(b []byte) error {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return errors.New("the key of a route is cut short")
	}
	return cmp.Or(k.Prefix.UnmarshalBinary(b[1:][:b[0]]), k.Neighbor.UnmarshalBinary(b[1:][b[0]:]))
}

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
	Shares hlp.List[rib.Share] `json:"shares,omitzero"`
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
	For hlp.ASN `json:"for"`
	KernelAnswer
}

// KernelStatus describes the kernel's settings.
type KernelStatus struct {
	DryRun    bool `json:"dry_run"` // nothing is written to it
	Withdrawn bool `json:"withdrawn"`
	Forwards4 bool `json:"forwards_ipv4"`
	Forwards6 bool `json:"forwards_ipv6"`
}
