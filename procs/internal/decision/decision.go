// Package decision wires the decision engine to the bus.
package decision

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/ipc"
)

// Run is the decision process.
func Run(ctx context.Context, node *ipc.Node, config *configs.Config, _ zerolog.Logger) error {
	engine := decision.New(config.Policy())
	out := &tables{routes: ipc.Own(node, ipc.Routes), fpvs: ipc.Own(node, ipc.FPVs), events: newEvents(node)}

	ipc.Follow(node, ipc.Adjacencies, func(c ipc.Change[netip.Addr, hlp.Adjacency]) {
		engine.SetNeighbor(c.Key, c.New)
		out.blameSession(c)
	})
	ipc.Follow(node, ipc.Offers, func(c ipc.Change[hlp.ASN, hlp.Offers]) {
		engine.SetOffers(c.Key, c.New)
		out.blame(c.Key, netip.Addr{})
	})
	ipc.Follow(node, ipc.Cycles, func(c ipc.Change[hlp.ASN, hlp.Path]) {
		engine.Suspend(c.Key, c.Present)
		out.general = fmt.Sprintf("a provider cycle through %v", c.Key)
	})
	ipc.Follow(node, ipc.HeardFPVs, func(c ipc.Change[ipc.NeighborDestination, hlp.FPV]) {
		if out.blame(c.Key.Destination, c.Key.Neighbor); c.Present {
			engine.Hear(c.Key.Neighbor, c.Key.Destination, c.New)
		} else {
			engine.Forget(c.Key.Neighbor, c.Key.Destination)
		}
	})
	ipc.Recall(node, ipc.ToldFPVs, func(k ipc.ClassDestination, fpv hlp.FPV) {
		engine.Adopt(k.Class, k.Destination, fpv)
		out.fpvs.Set(k, fpv)
	})
	ipc.OnReload(node, nil, func(c *configs.Config) {
		engine.Configure(c.Policy())
		out.general = "a reload"
	})
	ipc.Handle(node, ipc.Explain, func(dest hlp.ASN) (decision.Explanation, error) { return engine.Explain(dest), nil })

	return node.Run(ctx, func(time.Time) {
		engine.Settle(out)
		out.endTurn()
	})
}

// tables is where the engine's output goes.
type tables struct {
	routes *ipc.Table[hlp.ASN, hlp.Choice]
	fpvs   *ipc.Table[ipc.ClassDestination, hlp.FPV]
	events
}

func (t *tables) Route(dest hlp.ASN, choice hlp.Choice) {
	old, _ := t.routes.Get(dest)
	t.note(dest, &old.Route, &choice.Route)
	t.routes.Put(dest, choice)
}

func (t *tables) Announce(to hlp.Audience, dest hlp.ASN, fpv hlp.FPV) {
	t.fpvs.Set(ipc.ClassDestination{Class: to, Destination: dest}, fpv)
}

func (t *tables) Withdraw(to hlp.Audience, dest hlp.ASN) {
	t.fpvs.Delete(ipc.ClassDestination{Class: to, Destination: dest})
}
