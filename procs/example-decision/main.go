// Example-decision stands in for hlpr's decision process, and is a starting point for your own. It uses
// only public packages. Its one novelty: of routes that cost the same, it takes the highest neighbor AS.
//
// To swap it in, add this to the configuration and run hlpr reload:
//
//	[process.decision]
//	command = ["/usr/local/bin/example-decision"]
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/rank"
	"hlpr/ipc"
)

func main() {
	log := zerolog.New(os.Stderr).Level(zerolog.InfoLevel).With().Timestamp().Str("process", "example-decision").Logger()
	if err := run(log); err != nil {
		log.Fatal().Err(err).Send()
	}
}

// highestAS is the selection order, with the tie between neighbor ASes broken the other way.
type highestAS struct{ rank.Standard }

func (highestAS) Choose(routes []hlp.Route, _ int) (best int) {
	for i := range routes {
		challenger, holder := routes[i], routes[best]
		challenger.Via, holder.Via = holder.Via, challenger.Via
		if challenger.Compare(&holder) < 0 {
			best = i
		}
	}
	return best
}

func run(log zerolog.Logger) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	node, err := ipc.Join(ctx, ipc.Dir(os.Getenv("HLPR_DIR")), "decision", log, ipc.Decision)
	if err != nil {
		return err
	}
	defer node.Close()
	config, err := ipc.Configuration(ctx, node)
	if err != nil {
		return err
	}
	policy := func(c *configs.Config) decision.Config {
		p := c.ForDecision()
		p.Algorithm = highestAS{}
		return p
	}
	// It publishes nothing until its inputs are complete, and starts from what the neighbors were last told.
	decider := ipc.NewDecider(node, policy(config))
	ipc.OnReload(node, nil, func(c *configs.Config) { decider.Configure(policy(c)) })
	return node.Run(ctx, decider.Settle)
}
