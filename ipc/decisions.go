package ipc

import (
	"time"

	"hlpr/hlp"
	"hlpr/hlp/decision"
)

// warmUp is ample for the sessions of a router that has just started to come up.
const warmUp = 30 * time.Second

// Decisions is the tables of the decision interface, as an engine's output.
type Decisions struct {
	Routes *Table[hlp.ASN, hlp.Choice]
	FPVs   *Table[ClassDestination, hlp.FPV]
}

// OwnDecisions serves the decision interface from an engine. The engine takes over what the neighbors
// were last told, so that a new process sends them nothing needless.
func OwnDecisions(n *Node, engine *decision.Engine) Decisions {
	d := Decisions{Own(n, Routes), Own(n, FPVs)}
	engine.WarmingUp = true
	time.AfterFunc(warmUp, func() { n.Post(func() { engine.WarmingUp = false }) })
	Recall(n, ToldFPVs, func(k ClassDestination, fpv hlp.FPV) {
		engine.WarmingUp = false // this is a restart
		engine.Adopt(k.Class, k.Destination, fpv)
		d.FPVs.Set(k, fpv)
	})
	Handle(n, Explain, func(dest hlp.ASN) (decision.Explanation, error) { return engine.Explain(dest), nil })
	return d
}

// Route implements decision.Output.
func (d Decisions) Route(dest hlp.ASN, choice hlp.Choice) { d.Routes.Put(dest, choice) }

// Announce implements decision.Output.
func (d Decisions) Announce(to hlp.Audience, dest hlp.ASN, fpv hlp.FPV) {
	d.FPVs.Set(ClassDestination{to, dest}, fpv)
}

// Withdraw implements decision.Output.
func (d Decisions) Withdraw(to hlp.Audience, dest hlp.ASN) { d.FPVs.Delete(ClassDestination{to, dest}) }
