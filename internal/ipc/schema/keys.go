package schema

import (
	"hlpr/hlp"
	bgpspeaker "hlpr/internal/bgp/speaker"
	"hlpr/internal/flat"
	"hlpr/internal/ipc/bus"
)

// Tables pack these keys.
var (
	_ flat.Numbering[SessionDestination]   = SessionDestination{}
	_ flat.Numbering[RecipientDestination] = RecipientDestination{}
	_ flat.Pairing[NeighborPrefix]         = NeighborPrefix{}
	_ bus.PackedKey                        = &NeighborPrefix{}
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
type NeighborPrefix = bgpspeaker.NeighborPrefix
