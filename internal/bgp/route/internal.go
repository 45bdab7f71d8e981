package route

import (
	"cmp"
	"net/netip"
	"slices"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// The longest prefixes that networks take from each other (RFC 7454, 6.1.3).
const (
	longestAggregate4 = 24
	longestAggregate6 = 48
)

// fromInternal takes a path as the router at its exit has ranked it, unless a rule names this session.
func (in *Importer) fromInternal(p netip.Prefix, path *Path) Flaw {
	a := path.Attributes
	originatorID, clusters := a.Reflection()
	path.RouterID, path.Clusters = cmp.Or(originatorID, path.RouterID), clusters
	path.Via, path.Internal, path.FromClient = cmp.Or(a.FirstAS(), in.self), true, in.peer.ReflectorClient
	path.LocalPref = receivedLocalPref(a)
	in.classify(p, path)
	switch {
	case a.PathContains(in.self):
		return ASLoop
	case originatorID.IsValid() && originatorID == in.ourID, in.reflects && slices.Contains(a.Unpack().ClusterList, in.ourID):
		return ReflectionLoop
	}

	outcome := in.applyRules(p, path, path.Length)
	if outcome.Action == policy.Reject {
		return Filtered
	}
	if outcome.LocalPref != nil {
		path.LocalPref = *outcome.LocalPref
		in.classify(p, path)
	} else if outcome.Backup {
		path.Tier = lastResortOf(path.Kind)
		path.LocalPref = in.localPrefs.Of(path.Tier, path.Kind)
	}
	path.LocalPref = Plus(path.LocalPref, outcome.Preference) // which changes its rank, and never its kind

	if outcome.Communities != a.Communities() || in.reflects {
		v := a.Unpack()
		v.Communities, v.OriginatorID = outcome.Communities, path.RouterID
		path.Attributes = v.Pack()
	}
	if !in.reflects {
		path.Attributes = path.Attributes.WithoutReflection()
	}
	return 0
}

func receivedLocalPref(a wire.Attributes) uint32 {
	if localPref, present := a.LocalPref(); present {
		return localPref
	}
	return wire.DefaultLocalPref
}

// classify works out who may get an internal path. Its LOCAL_PREF says whether it is a customer's. A path that
// starts in our AS is announced like one, if it looks like an aggregate. A default route or a long prefix is the
// network's own business, unless it has a customer's LOCAL_PREF.
func (in *Importer) classify(p netip.Prefix, path *Path) {
	path.Tier, _ = in.localPrefs.TierOf(path.LocalPref)
	customers := path.Tier.isCustomers()
	if path.Length == 0 {
		customers = path.Tier == FromCustomer || isAggregate(p)
		path.Inside = !customers
	} else if path.Attributes.OTC() != 0 {
		customers = false
	}
	path.Kind = routing.Provider
	if customers {
		path.Kind = routing.Customer
	}
}

func isAggregate(p netip.Prefix) bool {
	if p.Addr().Is4() {
		return p.Bits() > 0 && p.Bits() <= longestAggregate4
	}
	return p.Bits() > 0 && p.Bits() <= longestAggregate6
}

// StrayLocalPref returns the LOCAL_PREF of a path from another AS that an internal peer has sent, if it is
// outside our scheme. We can then only guess where the path belongs among ours.
func (in *Importer) StrayLocalPref(path *Path) (localPref uint32, stray bool) {
	if !path.Internal || path.Length == 0 {
		return 0, false
	}
	localPref = Plus(path.LocalPref, -path.Preference)
	_, inScheme := in.localPrefs.TierOf(localPref)
	return localPref, !inScheme
}
