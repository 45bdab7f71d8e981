package cli

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/lab/topology"
)

// topologyFlags choose a graph and its settings, in the same way for the lab and the simulator.
type topologyFlags struct {
	path      string
	sample    int
	seed      uint64
	scope     hlp.Scope
	threshold hlp.Threshold
	hold      time.Duration
	algorithm policy.Algorithm
}

func (f *topologyFlags) register(cmd *cobra.Command, fallback string) {
	flags := cmd.Flags()
	flags.StringVar(&f.path, "topology", "", "a TOML topology, or a CAIDA or Cyclops `file` (default "+fallback+")")
	flags.IntVar(&f.sample, "sample", 0, "take a connected sample of `N` ASes")
	flags.Uint64Var(&f.seed, "seed", 1, "the seed of all random choices")
}

// registerSettings adds the flags that change the settings of every AS.
func (f *topologyFlags) registerSettings(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.DurationVar(&f.hold, "outage-hold", 0, "the outage_hold of every AS")
	thresholdFlag(cmd, &f.threshold, "the topology's, or 2")
	flags.Func("flooding", "the flooding `scope` of every AS: hierarchy or cone", func(s string) error { return f.scope.UnmarshalText([]byte(s)) })
	flags.Func("algorithm", "the `algorithm` of every AS that has no [decision] table: standard or next-hop", func(s string) error {
		return f.algorithm.UnmarshalText([]byte(s))
	})
}

// load returns the graph that the flags, or the one argument, ask for.
func (f *topologyFlags) load(cmd *cobra.Command, args []string, fallback func() (*topology.Graph, error)) (g *topology.Graph, err error) {
	if len(args) > 0 && f.path != "" {
		return nil, errors.New("name the topology once: as an argument, or with --topology")
	} else if len(args) > 0 {
		f.path = args[0]
	}
	var repairs topology.Repairs
	if f.path == "" {
		g, err = fallback()
	} else {
		g, repairs, err = topology.Load(f.path)
	}
	if err == nil && cmd.Flags().Changed("sample") {
		g, err = g.Sample(f.sample, f.seed)
	}
	if err != nil {
		return nil, err
	}
	for _, note := range repairs.Notes() {
		cmd.PrintErrf("%s: %s\n", f.path, note)
	}
	if cmd.Flags().Changed("flooding") {
		g.SetScope(f.scope)
	}
	if cmd.Flags().Changed("hide-threshold") {
		g.SetThreshold(f.threshold)
	}
	if cmd.Flags().Changed("outage-hold") {
		g.SetOutageHold(f.hold)
	}
	g.SetAlgorithm(f.algorithm)
	return g, nil
}

func thresholdFlag(cmd *cobra.Command, threshold *hlp.Threshold, fallback string) {
	usage := "the `threshold` of every AS for cost hiding: 0 for none, a cost, or unlimited (default " + fallback + ")"
	cmd.Flags().Func("hide-threshold", usage, func(text string) (err error) {
		*threshold, err = parseThreshold(text)
		return err
	})
}

func parseThreshold(text string) (hlp.Threshold, error) {
	if text == "unlimited" {
		return hlp.Unlimited, nil
	}
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is neither a whole number from 0 to %d, nor unlimited", text, hlp.Unlimited)
	}
	return hlp.Threshold(n), nil
}
