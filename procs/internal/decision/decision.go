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
	engine := decision.New(config.ForDecision())
	out := &output{ipc.OwnDecisions(node, engine), newEvents(node)}

	in := ipc.FeedDecisions(node, engine)
	in.Adjacencies.Also(out.blameSession)
	in.Offers.Also(func(c ipc.Change[hlp.ASN, hlp.Reach]) { out.blame(c.Key, netip.Addr{}) })
	in.Cycles.Also(func(c ipc.Change[hlp.ASN, hlp.Path]) { out.general = fmt.Sprintf("a provider cycle through %v", c.Key) })
	in.FPVs.Also(func(c ipc.Change[ipc.SessionDestination, hlp.FPV]) { out.blame(c.Key.Destination, c.Key.Address()) })
	ipc.OnReload(node, nil, func(c *configs.Config) {
		engine.Configure(c.ForDecision())
		out.general = "a reload"
	})

	return node.Run(ctx, func(now time.Time) {
		engine.Settle(now, out)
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
