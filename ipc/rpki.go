package ipc

import (
	"hlpr/hlp"
	"hlpr/rpki"
)

// The optional rpki process fetches what the RPKI says.
var (
	RPKI = Interface{"rpki", 1, 0}

	// VRPs has the validated payloads of the route origin authorizations.
	VRPs = Spec[rpki.VRP, None]{RPKI, "vrps"}
	// ASPAs has the providers that a customer AS has authorized, in rising order. They may be none.
	ASPAs = Spec[hlp.ASN, hlp.Path]{RPKI, "aspas"}
)
