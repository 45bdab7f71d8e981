// Package forbgp gives a configuration in the terms of package route.
package forbgp

import (
	"hlpr/configs"
	hlppolicy "hlpr/hlp/policy"
	"hlpr/internal/bgp/route"
	"hlpr/internal/routing/policy"
)

// Settings returns those of a BGP neighbor.
func Settings(n configs.Neighbor) route.Settings {
	return route.Settings{
		ASN: n.ASN, Relation: n.Relation, Indirect: n.IndirectPeering, Sibling: n.Arrangement == hlppolicy.Sibling, Stub: n.Stub, Backup: n.Backup,
		Roles: n.Roles != configs.RolesOff, ASSet: n.ASSet, LinkCost: n.Cost, MinCost: n.MinCost, MaxCost: n.MaxCost, MED: n.MED,
		OtherAddress: n.OtherAddress, Listed: true,
	}
}

// ExportPolicy returns the policy without its import rules. It reuses what it can of the previous one, which may be zero.
func ExportPolicy(c *configs.Config, previous route.Policy) route.Policy {
	return route.Policy{
		Self: c.Router.ASN, RouterID: c.Router.ID, LocalPrefs: route.LocalPrefs(c.BGP.LocalPref),
		Export:     policy.Compile(c.Policy.Export, policy.Export, previous.Export),
		Exceptions: c.Policy.Exceptions, Rankings: c.Policy.Rankings, BackupCommunity: c.Policy.Decision.BackupCommunity,
	}
}
