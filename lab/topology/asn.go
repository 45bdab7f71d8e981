package topology

import (
	"strings"

	"hlpr/hlp"
)

// lastDotted is 7.65535, which is beyond all that the registries have given out.
const lastDotted hlp.ASN = 8<<16 - 1

// doubtful reports whether a field that reads as a dotted AS number is more likely a plain one into which
// a spreadsheet has put a point, as in 64.496, 7.018 or 64496.0.
func doubtful(field string) bool {
	_, low, dotted := strings.Cut(field, ".")
	if !dotted {
		return false
	}
	asn, err := hlp.ParseASN(field)
	return err == nil && (asn > lastDotted || len(low) > 1 && low[0] == '0')
}
