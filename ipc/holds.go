package ipc

import "net/netip"

// Holds has the neighbors that are kept out for having gone past a limit.
var Holds = Spec[netip.Addr, Hold]{Session, "holds"}

// A Hold says why a neighbor is kept out, and until when.
type Hold struct {
	Key    string `json:"key"` // of the limit, in the configuration
	Detail string `json:"detail"`
	Until  int64  `json:"until_unix_seconds"`
}
