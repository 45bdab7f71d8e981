// Package decision wires the decision engine to the bus.
package decision

import (
	"context"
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
	policy := decision.Config{Self: config.Router.ASN, Scope: config.HLP.Flooding, Threshold: config.HLP.HideThreshold}
	for _, n := range config.Neighbors {
		policy.Audience |= n.Class()
	}
	engine := decision.New(policy)

	ipc.Follow(node, ipc.Adjacencies, func(c ipc.Change[netip.Addr, hlp.Adjacency]) { engine.SetNeighbor(c.Key, c.New) })
	ipc.Follow(node, ipc.Offers, func(c ipc.Change[hlp.ASN, hlp.Offers]) { engine.SetOffers(c.Key, c.New) })
	ipc.Follow(node, ipc.Cycles, func(c ipc.Change[hlp.ASN, hlp.Path]) { engine.Suspend(c.Key, c.Present) })
	ipc.Follow(node, ipc.HeardFPVs, func(c ipc.Change[ipc.NeighborDestination, hlp.FPV]) {
		if c.Present {
			engine.Hear(c.Key.Neighbor, c.Key.Destination, c.New)
		} else {
			engine.Forget(c.Key.Neighbor, c.Key.Destination)
		}
	})

	out := tables{ipc.Own(node, ipc.Routes), ipc.Own(node, ipc.FPVs)}
	ipc.Recall(node, ipc.ToldFPVs, func(k ipc.ClassDestination, fpv hlp.FPV) {
		if engine.Adopt(k.Class, k.Destination, fpv) {
			out.fpvs.Set(k, fpv)
		}
	})

	return node.Run(ctx, func(time.Time) { engine.Settle(out) })
}

// tables is where the engine's output goes.
type tables struct {
	routes *ipc.Table[hlp.ASN, hlp.Choice]
	fpvs   *ipc.Table[ipc.ClassDestination, hlp.FPV]
}

func (t tables) Route(dest hlp.ASN, choice hlp.Choice) { t.routes.Put(dest, choice) }

func (t tables) Announce(to hlp.Audience, dest hlp.ASN, fpv hlp.FPV) {
	t.fpvs.Set(ipc.ClassDestination{Class: to, Destination: dest}, fpv)
}

func (t tables) Withdraw(to hlp.Audience, dest hlp.ASN) {
	t.fpvs.Delete(ipc.ClassDestination{Class: to, Destination: dest})
}
