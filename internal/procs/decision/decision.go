// Package decision wires the decision engines to the bus.
package decision

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// Run is the decision process.
func Run(ctx context.Context, node *proc.Node, config *configs.Config, _ zerolog.Logger) error {
	decider, events := NewDecider(node, config.ForDecision()), newEvents(node)
	decider.OnRoute = events.note
	decider.Adjacencies.Also(events.blameSession)
	decider.Offers.Also(func(c bus.Change[hlp.ASN, hlp.Reach]) { events.blame(c.Key, netip.Addr{}) })
	decider.Cycles.Also(func(c bus.Change[hlp.ASN, hlp.Path]) {
		events.general = fmt.Sprintf("a provider cycle through %v", c.Key)
	})
	decider.FPVs.Also(func(c bus.Change[schema.SessionDestination, hlp.FPV]) {
		events.blame(c.Key.Destination, c.Key.Address())
	})
	proc.OnReload(node, nil, func(c *configs.Config) {
		decider.Configure(c.ForDecision())
		events.general = "a reload"
	})

	return node.Run(ctx, func(now time.Time) {
		decider.Settle(now)
		if !decider.hlpBusy {
			events.endTurn()
		}
	})
}
