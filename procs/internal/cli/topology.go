package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// topologyFlags choose a graph and its settings, in the same way for the lab and the simulator.
type topologyFlags struct {
	path      string
	sample    int
	seed      uint64
	scope     hlp.Scope
	threshold thresholdFlag
}

func (f *topologyFlags) register(cmd *cobra.Command, fallback string) {
	flags := cmd.Flags()
	flags.StringVar(&f.path, "topology", "", "a TOML topology, or a CAIDA or Cyclops `file` (default "+fallback+")")
	flags.IntVar(&f.sample, "sample", 0, "take a connected sample of `N` ASes")
	flags.Uint64Var(&f.seed, "seed", 1, "the seed of all random choices")
	flags.Func("flooding", "the flooding `scope` of every AS: hierarchy or cone", func(s string) error { return f.scope.UnmarshalText([]byte(s)) })
	flags.Func("hide-threshold", "the `threshold` of every AS for cost hiding: 0 for none, a cost, or unlimited", f.threshold.set)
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
		g.SetThreshold(hlp.Threshold(f.threshold))
	}
	return g, nil
}

type thresholdFlag hlp.Threshold

func (t *thresholdFlag) set(s string) error {
	n, err := strconv.ParseUint(s, 10, 32)
	if s == "unlimited" {
		n = uint64(hlp.Unlimited)
	} else if err != nil {
		return fmt.Errorf("expected a whole number from 0 to %d, or unlimited", hlp.Unlimited)
	}
	*t = thresholdFlag(n)
	return nil
}
