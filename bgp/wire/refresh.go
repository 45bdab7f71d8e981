package wire

import "hlpr/bgp"

// RouteRefresh returns the message that asks a neighbor to send one family's routes again (RFC 2918).
func RouteRefresh(family Families) bgp.Message {
	return bgp.Message{Type: bgp.TypeRouteRefresh, Body: append(family.appendAFI(nil), 0, safiUnicast)}
}

// ParseRouteRefresh returns the family that a neighbor asks for. It is zero for a message to ignore:
// one about another family, or one of the markers of RFC 7313, which we do not offer to read.
func ParseRouteRefresh(body []byte) Families {
	if len(body) < 4 || body[2] != 0 {
		return 0
	}
	return familyFor(be.Uint16(body), body[3])
}
