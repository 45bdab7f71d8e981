package schema

import (
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
)

// The lib process keeps the link-state base and the prefix map.
var (
	Lib = bus.Interface{Name: "lib", Major: 1}

	// LSAs and Records are what is in scope, and who is to be told of it.
	LSAs    = table[hlp.Link, hlp.FloodedLSA](Lib, "lsas")
	Records = table[hlp.ASN, hlp.FloodedRecord](Lib, "records")
	// OwnStatement has one row: what this router adds to the record of its AS.
	OwnStatement = table[bus.None, hlp.Statement](Lib, "statement")
	// CertifiedUntil returns when our chain of certificates expires; the zero time if we have none. It fails if the files are faulty.
	CertifiedUntil = method[bus.None, time.Time](Lib, "certified_until")
	// Claimants returns the origins of the rejected records that cover an address.
	Claimants = method[netip.Addr, []hlp.ASN](Lib, "claimants")
	// Offers has the routes that link state gives, by destination.
	Offers = table[hlp.ASN, hlp.Reach](Lib, "offers")
	// Cycles has the members of a provider cycle, by the neighbor AS whose link is suspended for it.
	Cycles = table[hlp.ASN, hlp.Path](Lib, "cycles")
)
