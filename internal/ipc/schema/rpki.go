package schema

import (
	"time"

	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/rpki"
)

// The optional rpki process fetches what the RPKI says.
var (
	RPKI = bus.Interface{Name: "rpki", Major: 1}

	// VRPs has the validated payloads of the route origin authorizations.
	VRPs = table[rpki.VRP, bus.None](RPKI, "vrps")
	// ASPAs has the providers that a customer AS has authorized, in rising order. They may be none.
	ASPAs = table[hlp.ASN, hlp.Path](RPKI, "aspas")
	// RPKISource describes where the two tables come from.
	RPKISource = method[bus.None, RPKIStatus](RPKI, "status")
)

// RPKIEvent is the kind of a change in the freshness of RPKI data.
const RPKIEvent EventKind = "rpki"

// RPKIStatus is the state of the rpki process.
type RPKIStatus struct {
	Source  string    `json:"source"` // a server or a file; empty without an [rpki] table
	State   Freshness `json:"state"`
	VRPs    int       `json:"vrps"`
	ASPAs   int       `json:"aspas"`
	Updated time.Time `json:"updated,omitzero"` // the last End of Data, or when the file was written
	Expires time.Time `json:"expires,omitzero"`
	Version *uint8    `json:"rtr_version,omitempty"` // these two only while there is a session
	Serial  *uint32   `json:"serial,omitempty"`
	Error   string    `json:"error,omitempty"` // of the last attempt
}

// Freshness says how far RPKI data can be relied on.
type Freshness string

// The degrees of freshness.
const (
	RPKIMissing Freshness = "missing" // there has been no data
	RPKIFresh   Freshness = "fresh"
	RPKIStale   Freshness = "stale" // it is in use, but its source does not renew it
	RPKIExpired Freshness = "expired"
)
