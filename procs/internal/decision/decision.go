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
	out := &output{ipc.OwnDecisions(node, engine), newEvents(node)}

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
	ipc.OnReload(node, nil, func(c *configs.Config) {
		engine.Configure(c.Policy())
		out.general = "a reload"
	})

	return node.Run(ctx, func(time.Time) {
		engine.Settle(out)
		out.endTurn()
	})
}

// output is where the engine's output goes.
type output struct {
	ipc.Decisions
	events
}

func (o *output) Route(dest hlp.ASN, choice hlp.Choice) {
	old, _ := o.Routes.Get(dest)
	o.note(dest, &old.Route, &choice.Route)
	o.Decisions.Route(dest, choice)
}
