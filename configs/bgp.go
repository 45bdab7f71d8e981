package configs

import (
	"math"

	"hlpr/internal/bgp/route"
	toml "hlpr/internal/configs/tomlfile"
	"hlpr/internal/routing"
)

// LocalPrefs is the network's scheme of LOCAL_PREF. The zero LocalPrefs is the default scheme.
type LocalPrefs = routing.LocalPrefs

func readLocalPrefs(bgp *toml.Table) LocalPrefs {
	t, defaults := bgp.Table("local_pref"), LocalPrefs(route.DefaultLocalPrefs)
	t.Label = "local_pref"
	faults := t.Faults()
	value := toml.Int[uint32](leastLocalPref, math.MaxUint32)
	s := LocalPrefs{
		Customer: toml.Get(t, "customer", defaults.Customer, value),
		Peer:     toml.Get(t, "peer", defaults.Peer, value),
		Provider: toml.Get(t, "provider", defaults.Provider, value),
	}
	switch {
	case t.Faults() > faults || t.HasUnknown():
	case int64(s.Customer)-int64(max(s.Peer, s.Provider)) < leastLocalPref:
		t.Failf("customer", "customer (%d) must be at least %d above peer (%d) and provider (%d): "+
			"the value tells our other routers which routes go to everybody", s.Customer, leastLocalPref, s.Peer, s.Provider)
	case !route.LocalPrefs(s).HasRoom():
		t.Failf("customer", "exceptions need two values below customer (%d) and above peer and provider, and 100 cannot be one of them; raise customer",
			s.Customer)
	}
	if s == defaults {
		return LocalPrefs{}
	}
	return s
}

// leastLocalPref leaves room for two values below the relations', and for two more below the customers'.
const leastLocalPref = 3
