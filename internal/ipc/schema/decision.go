package schema

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/locrib"
	"hlpr/internal/bgp/route"
	"hlpr/internal/ipc/bus"
)

// The decision process selects routes.
var (
	Decision = bus.Interface{Name: "decision", Major: 1}

	// Routes has the choice for each destination.
	Routes = table[hlp.ASN, hlp.Choice](Decision, "routes")
	// Detours has the prefixes that do not follow their origin's route. A choice with the tag NONE is no route.
	Detours = table[hlp.OriginPrefix, hlp.Choice](Decision, "detours")
	// Dampings has the destinations that oscillate.
	Dampings = table[hlp.ASN, decision.Damping](Decision, "dampings")
	// FPVs has what the neighbors are to be told.
	FPVs = table[RecipientDestination, hlp.FPV](Decision, "fpvs")

	// BGPRoutes has the best BGP route for each prefix.
	BGPRoutes = table[netip.Prefix, route.Choice](Decision, "bgp_routes")
	// Adverts has the route in use for each prefix, of either protocol, if some BGP neighbor could get it.
	Adverts = table[netip.Prefix, route.Advert](Decision, "adverts")

	// Ingress has, by the kernel's index, the interfaces that bring the packets of a neighbor AS with a ranking.
	Ingress = table[int, hlp.ASN](Decision, "ingress")

	// ExplainBGP accounts for the BGP routes that cover an address.
	ExplainBGP = method[netip.Addr, []border.Explanation](Decision, "explain_bgp")
	// StrayLocalPrefs lists the internal neighbors that send values of LOCAL_PREF outside our scheme.
	StrayLocalPrefs = method[bus.None, []locrib.StrayLocalPref](since(1, Decision), "stray_local_prefs")
	// UnresolvedNextHops lists the neighbors whose routes are not used for want of a route to their next hops.
	UnresolvedNextHops = method[bus.None, []locrib.Unresolved](since(1, Decision), "unresolved_next_hops")
	// Explain accounts for the choice for a destination, and ExplainPrefix for one of its prefixes.
	Explain       = method[hlp.ASN, decision.Explanation](Decision, "explain")
	ExplainPrefix = method[hlp.OriginPrefix, decision.Explanation](Decision, "explain_prefix")
)
