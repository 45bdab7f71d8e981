package schema

import (
	bgpspeaker "hlpr/internal/bgp/speaker"
	"hlpr/internal/flat"
	hlpspeaker "hlpr/internal/hlp/speaker"
	"hlpr/internal/ipc/bus"
)

// Tables pack these keys.
var (
	_ flat.Numbering[SessionDestination]   = SessionDestination{}
	_ flat.Numbering[RecipientDestination] = RecipientDestination{}
	_ flat.WideNumbering[SessionLink]      = SessionLink{}
	_ flat.Pairing[NeighborPrefix]         = NeighborPrefix{}
	_ bus.PackedKey                        = &NeighborPrefix{}
)

// SessionLink is the key of one neighbor's LSA.
type SessionLink = hlpspeaker.SessionLink

// SessionDestination is the key of one neighbor's FPV, or of its copy of a record.
type SessionDestination = hlpspeaker.SessionDestination

// RecipientDestination is the key of an FPV that is told.
type RecipientDestination = hlpspeaker.RecipientDestination

// NeighborPrefix is the key of one neighbor's BGP route.
type NeighborPrefix = bgpspeaker.NeighborPrefix
