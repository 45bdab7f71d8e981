package route

import (
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// A Policy is what a router does with paths, beyond what its peers' settings say.
type Policy struct {
	Self       routing.ASN
	RouterID   netip.Addr // also the CLUSTER_ID
	LocalPrefs LocalPrefs

	Import, Export *policy.Filter
	Exceptions     []policy.Exception
	Rankings       []policy.Ranking
	// BackupCommunity marks a path as a last resort. The zero Community stands for none.
	BackupCommunity routing.Community
}

// lastResortMark is a Policy's BackupCommunity.
type lastResortMark routing.Community

func (m lastResortMark) isIn(communities routing.Communities) bool {
	return m != lastResortMark{} && communities.Contains(routing.Community(m))
}

func (m lastResortMark) addTo(communities routing.Communities) routing.Communities {
	if m == (lastResortMark{}) {
		return communities
	}
	return communities.Edit(nil, []routing.Community{routing.Community(m)})
}

// asPath shows an AS_PATH to the rules.
type asPath wire.Attributes

func (p asPath) Contains(as routing.ASN) bool { return wire.Attributes(p).PathContains(as) }
