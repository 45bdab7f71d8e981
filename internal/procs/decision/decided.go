package decision

import (
	"fmt"
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/schema"
)

// hlpOutput implements decision.Output.
type hlpOutput struct{ *Decider }

func (o hlpOutput) Route(dest hlp.ASN, choice hlp.Choice) {
	if old, _ := o.routes.Get(dest); o.OnRoute != nil {
		o.OnRoute(dest, &old.Route, &choice.Route)
	}
	if o.routes.Put(dest, choice); o.bordering {
		o.bgp.Island.SetRoute(dest, choice)
	}
}

func (o hlpOutput) Detour(p hlp.OriginPrefix, choice hlp.Choice) {
	if o.detours.Set(p, choice); o.bordering {
		o.bgp.Island.SetDetour(p, choice, true)
	}
}

func (o hlpOutput) Rejoin(p hlp.OriginPrefix) {
	o.detours.Delete(p)
	o.bgp.Island.SetDetour(p, hlp.Choice{}, false)
}

func (o hlpOutput) Announce(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) {
	o.told.Set(schema.RecipientDestination{Recipient: to, Destination: dest}, fpv)
}

func (o hlpOutput) Withdraw(to hlp.Recipient, dest hlp.ASN) {
	o.told.Delete(schema.RecipientDestination{Recipient: to, Destination: dest})
}

func (o hlpOutput) Damp(dest hlp.ASN, damping decision.Damping) {
	text := fmt.Sprintf("the route to %v oscillates; for now, %v", dest, damping)
	if o.dampings.Put(dest, damping); damping == 0 {
		text = fmt.Sprintf("the route to %v is no longer damped", dest)
	}
	o.warn(text, dest)
}

func (d *Decider) warn(text string, about hlp.ASN) {
	d.node.Log().Warn().Msg(text)
	d.node.Record(schema.Event{Kind: schema.RouteEvent, Text: text, ASes: hlp.PathOf(about)})
}

func (o hlpOutput) Reject(from netip.Addr, dest hlp.ASN, why decision.Verdict) {
	switch claim := (hlp.Claim{Kind: hlp.RouteClaim, Neighbor: from, AS: dest}); why {
	case "":
		o.node.Acquit(claim)
	case decision.OutsideCone, decision.BetweenProviders: // link state or the prefix map may be a moment behind
		o.node.Doubt(claim, schema.Rejection{Reason: why.Reason()})
	default:
		o.node.Reject(claim, schema.Rejection{Reason: why.Reason()})
	}
}

func (d *Decider) rejectBGP(from netip.Addr, p netip.Prefix, a wire.Attributes, why decision.Verdict) {
	if claim := (hlp.Claim{Kind: hlp.RouteClaim, Neighbor: from, Prefix: p}); why == "" {
		d.node.Acquit(claim)
	} else {
		d.node.Reject(claim, schema.Rejection{Reason: why.Reason(), Detail: fmt.Sprintf("its path is %.100s", a.Path())})
	}
}
