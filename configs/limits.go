package configs

import (
	"math"

	"hlpr/hlp"
	toml "hlpr/internal/configs/tomlfile"
)

// Limits bound what one neighbor can make the router hold and do. Zero is no limit.
type Limits struct {
	MaxLinks      uint32
	MaxAses       uint32 // as destinations of routes, and again as origins of records
	MaxPrefixes   uint32 // of each family
	MaxMegabytes  uint32 // of all the lists and attributes in those
	MaxUpdateRate uint32 // each second, on average
}

// The defaults for a customer or a peer.
const (
	defaultMaxLinks      = 500_000
	defaultMaxAses       = 200_000
	defaultMaxPrefixes   = 2_000_000
	defaultMaxMegabytes  = 256
	defaultMaxUpdateRate = 100_000
)

// limitScale leaves room for what a neighbor passes on. One that carries the whole Internet for us must not
// be cut off because one of its own customers has gone to the limit, and a mate relays each of its exits.
func limitScale(n *Neighbor) uint32 {
	switch {
	case n.Relation == hlp.Internal:
		return 16
	case n.Relation == hlp.Provider || n.Arrangement != "":
		return 2
	}
	return 1
}

func readLimits(t *toml.Table, n *Neighbor) {
	get := func(key string, fallback uint32) uint32 {
		return toml.Get(t, key, fallback*limitScale(n), toml.Int[uint32](0, math.MaxUint32))
	}
	for _, key := range []string{"max_links", "max_ases"} {
		if n.Protocol == ProtocolBGP && t.Has(key) {
			t.Failf(key, `%s applies to a neighbor with protocol = "hlp"`, key)
		}
	}
	n.Limits = Limits{
		MaxLinks:      get("max_links", defaultMaxLinks),
		MaxAses:       get("max_ases", defaultMaxAses),
		MaxPrefixes:   get("max_prefixes", defaultMaxPrefixes),
		MaxMegabytes:  get("max_megabytes", defaultMaxMegabytes),
		MaxUpdateRate: get("max_update_rate", defaultMaxUpdateRate),
	}
}
