package decision

import (
	"fmt"
	"net/netip"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
)

// warmUp is ample for the sessions of a router that has just started to come up.
const warmUp = 30 * time.Second

// serveHLP wires HLP's engine to its inputs, and answers for it.
func (d *Decider) serveHLP() {
	n := d.node
	d.followHLP()
	d.hlp.WarmingUp = true
	time.AfterFunc(warmUp, func() { n.Post(func() { d.hlp.WarmingUp = false }) })
	bus.Recall(n, schema.ToldFPVs, func(k schema.RecipientDestination, fpv hlp.FPV) {
		d.hlp.WarmingUp = false // this is a restart
		d.hlp.Adopt(k.Recipient, k.Destination, fpv)
		d.told.Set(k, fpv)
	})
	bus.Handle(n, schema.Explain, func(dest hlp.ASN) (decision.Explanation, error) {
		return d.hlp.Explain(hlp.OriginPrefix{Origin: dest}), nil
	})
	bus.Handle(n, schema.ExplainPrefix, func(p hlp.OriginPrefix) (decision.Explanation, error) { return d.hlp.Explain(p), nil })
}

func (d *Decider) followHLP() {
	n, engine := d.node, d.hlp
	d.Adjacencies = bus.Follow(n, schema.Adjacencies, func(c bus.Change[hlp.Session, hlp.Adjacency]) {
		d.linksChanged = true
		engine.SetNeighbor(c.Key, c.New)
	})
	d.Offers = bus.Follow(n, schema.Offers, func(c bus.Change[hlp.ASN, hlp.Reach]) { engine.SetReach(c.Key, c.New) })
	d.Cycles = bus.Follow(n, schema.Cycles, func(c bus.Change[hlp.ASN, hlp.Path]) { engine.Suspend(c.Key, c.Present) })
	d.FPVs = bus.Follow(n, schema.HeardFPVs, func(c bus.Change[schema.SessionDestination, hlp.FPV]) {
		if c.Present {
			engine.Hear(c.Key.Session, c.Key.Destination, c.New)
		} else {
			engine.Forget(c.Key.Session, c.Key.Destination)
			n.Acquit(hlp.Claim{Kind: hlp.RouteClaim, Neighbor: c.Key.Address(), AS: c.Key.Destination})
		}
	})
	d.records = bus.Follow(n, schema.Records, func(c bus.Change[hlp.ASN, hlp.FloodedRecord]) {
		d.validateRecord(c.Key, c.New.Prefixes)
		engine.SetStatement(c.Key, c.New.Statement)
		if d.bordering {
			d.border.SetPrefixes(c.Key, c.New.Prefixes)
		}
	})
	bus.Follow(n, schema.Group, func(c bus.Change[bus.None, hlp.Group]) { engine.SetGroup(c.New) })
	bus.Follow(n, schema.MatesFPVs, func(c bus.Change[schema.RecipientDestination, hlp.FPV]) {
		engine.ForgetMate(c.Key.Recipient, c.Key.Destination)
		if c.Present {
			engine.HearMate(c.Key.Recipient, c.Key.Destination, c.New)
		}
	})
}

// hlpOutput implements decision.Output.
type hlpOutput struct{ *Decider }

func (o hlpOutput) Route(dest hlp.ASN, choice hlp.Choice) {
	if old, _ := o.routes.Get(dest); o.OnRoute != nil {
		o.OnRoute(dest, &old.Route, &choice.Route)
	}
	o.routes.Put(dest, choice)
	if o.bordering {
		o.border.Island.SetRoute(dest, choice)
	}
}

func (o hlpOutput) Detour(p hlp.OriginPrefix, choice hlp.Choice) {
	o.detours.Set(p, choice)
	if o.bordering {
		o.border.Island.SetDetour(p, choice, true)
	}
}

func (o hlpOutput) Rejoin(p hlp.OriginPrefix) {
	o.detours.Delete(p)
	o.border.Island.SetDetour(p, hlp.Choice{}, false)
}

func (o hlpOutput) Announce(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) {
	o.told.Set(schema.RecipientDestination{Recipient: to, Destination: dest}, fpv)
}

func (o hlpOutput) Withdraw(to hlp.Recipient, dest hlp.ASN) {
	o.told.Delete(schema.RecipientDestination{Recipient: to, Destination: dest})
}

func (o hlpOutput) Damp(dest hlp.ASN, damping decision.Damping) {
	text := fmt.Sprintf("the route to %v oscillates; for now, %v", dest, damping)
	o.dampings.Put(dest, damping)
	if damping == 0 {
		text = fmt.Sprintf("the route to %v is no longer damped", dest)
	}
	o.warn(text, dest)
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
