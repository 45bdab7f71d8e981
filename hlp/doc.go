// Package hlp is the vocabulary of HLP, the hybrid link-state and path-vector protocol of
// Subramanian et al. (SIGCOMM 2005).
//
// Inside a hierarchy of providers and customers, ASes flood the state of each link in an [LSA].
// Across peering links they pass routes as an [FPV], a path vector without the part inside a
// hierarchy. Routes lead to ASes; a separate map of [Record] values says which prefixes each AS owns.
//
// The packages below this one are the protocol's engines and its wire format. None of them does I/O,
// reads a clock or starts a goroutine. Every type here is comparable, so it can be a table's key or
// value. This package imports only the words that HLP shares with BGP.
package hlp
