package ipc

import (
	"fmt"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
)

// warmUp is ample for the sessions of a router that has just started to come up.
const warmUp = 30 * time.Second

// FeedDecisions follows all the tables that an engine works from.
func FeedDecisions(n *Node, engine *decision.Engine) DecisionInputs {
	Follow(n, Group, func(c Change[None, hlp.Group]) { engine.SetGroup(c.New) })
	Follow(n, Records, func(c Change[hlp.ASN, hlp.FloodedRecord]) { engine.SetPrefixes(c.Key, c.New.Prefixes) })
	Follow(n, MatesFPVs, func(c Change[RecipientDestination, hlp.FPV]) {
		if engine.ForgetMate(c.Key.Recipient, c.Key.Destination); c.Present {
			engine.HearMate(c.Key.Recipient, c.Key.Destination, c.New)
		}
	})
	return DecisionInputs{
		Follow(n, Adjacencies, func(c Change[hlp.Session, hlp.Adjacency]) { engine.SetNeighbor(c.Key, c.New) }),
		Follow(n, Offers, func(c Change[hlp.ASN, hlp.Reach]) { engine.SetReach(c.Key, c.New) }),
		Follow(n, Cycles, func(c Change[hlp.ASN, hlp.Path]) { engine.Suspend(c.Key, c.Present) }),
		Follow(n, HeardFPVs, func(c Change[SessionDestination, hlp.FPV]) {
			if c.Present {
				engine.Hear(c.Key.Session, c.Key.Destination, c.New)
			} else {
				engine.Forget(c.Key.Session, c.Key.Destination)
			}
		}),
	}
}

// DecisionInputs are the inputs that move routes, for whoever wants to know why one has moved.
type DecisionInputs struct {
	Adjacencies *Replica[hlp.Session, hlp.Adjacency]
	Offers      *Replica[hlp.ASN, hlp.Reach]
	Cycles      *Replica[hlp.ASN, hlp.Path]
	FPVs        *Replica[SessionDestination, hlp.FPV]
}

// Decisions is the tables of the decision interface, as an engine's output.
type Decisions struct {
	Routes   *Table[hlp.ASN, hlp.Choice]
	detours  *Table[hlp.OriginPrefix, hlp.Choice]
	dampings *Table[hlp.ASN, decision.Damping]
	fpvs     *Table[RecipientDestination, hlp.FPV]
	node     *Node
}

// OwnDecisions serves the decision interface from an engine. The engine takes over what the neighbors
// were last told, so that a new process sends them nothing needless.
func OwnDecisions(n *Node, engine *decision.Engine) Decisions {
	d := Decisions{Own(n, Routes), Own(n, Detours), Own(n, Dampings), Own(n, FPVs), n}
	engine.WarmingUp = true
	time.AfterFunc(warmUp, func() { n.Post(func() { engine.WarmingUp = false }) })
	Recall(n, ToldFPVs, func(k RecipientDestination, fpv hlp.FPV) {
		engine.WarmingUp = false // this is a restart
		engine.Adopt(k.Recipient, k.Destination, fpv)
		d.fpvs.Set(k, fpv)
	})
	Handle(n, Explain, func(dest hlp.ASN) (decision.Explanation, error) {
		return engine.Explain(hlp.OriginPrefix{Origin: dest}), nil
	})
	Handle(n, ExplainPrefix, func(p hlp.OriginPrefix) (decision.Explanation, error) { return engine.Explain(p), nil })
	return d
}

// Route implements decision.Output.
func (d Decisions) Route(dest hlp.ASN, choice hlp.Choice) { d.Routes.Put(dest, choice) }

// Detour implements decision.Output.
func (d Decisions) Detour(p hlp.OriginPrefix, choice hlp.Choice) { d.detours.Set(p, choice) }

// Rejoin implements decision.Output.
func (d Decisions) Rejoin(p hlp.OriginPrefix) { d.detours.Delete(p) }

// Announce implements decision.Output.
func (d Decisions) Announce(to hlp.Recipient, dest hlp.ASN, fpv hlp.FPV) {
	d.fpvs.Set(RecipientDestination{to, dest}, fpv)
}

// Withdraw implements decision.Output.
func (d Decisions) Withdraw(to hlp.Recipient, dest hlp.ASN) {
	d.fpvs.Delete(RecipientDestination{to, dest})
}

// Damp implements decision.Output.
func (d Decisions) Damp(dest hlp.ASN, damping decision.Damping) {
	text := fmt.Sprintf("the route to %v oscillates; for now, %v", dest, damping)
	if d.dampings.Put(dest, damping); damping == 0 {
		text = fmt.Sprintf("the route to %v is no longer damped", dest)
	}
	d.node.log.Warn().Msg(text)
	d.node.Record(Event{Kind: RouteEvent, Text: text, ASes: hlp.PathOf(dest)})
}
