package speaker

import "hlpr/hlp"

// SessionLink is the key of one neighbor's LSA.
type SessionLink struct {
	hlp.Session
	hlp.Link
}

// Split takes a key apart, so that a table can pack it.
func (SessionLink) Split(k SessionLink) (rest SessionLink, link uint64) {
	return SessionLink{Session: k.Session}, uint64(k.Provider)<<32 | uint64(k.Customer)
}

// Join is the inverse of Split.
func (SessionLink) Join(rest SessionLink, link uint64) SessionLink {
	return SessionLink{rest.Session, hlp.Link{Provider: hlp.ASN(link >> 32), Customer: hlp.ASN(link)}}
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
