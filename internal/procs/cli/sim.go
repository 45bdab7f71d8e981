package cli

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hlpr/hlp"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/show"
	"hlpr/internal/system/memory"
	"hlpr/lab/sim"
	"hlpr/lab/topology"
)

func simCommand() *cobra.Command {
	return group("sim", "Simulate whole networks, and run the papers' experiments", simRun(), simRoutes(), simChurn(), simConvergence(), simInfer())
}

// graphFlags add to topologyFlags what only a simulation can use.
type graphFlags struct {
	topologyFlags
	ases    int
	maxCost uint32
}

func (f *graphFlags) register(cmd *cobra.Command, ases int) {
	f.topologyFlags.register(cmd, "a synthetic graph")
	cmd.Flags().IntVar(&f.ases, "ases", ases, "the size of the synthetic graph")
	cmd.Flags().Uint32Var(&f.maxCost, "max-cost", 0, "give each link a random cost from 1 to `N`")
}

func (f *graphFlags) load(cmd *cobra.Command, args []string) (*topology.Graph, error) {
	if hlp.Cost(f.maxCost) > hlp.MaxLinkCost || f.maxCost == 0 && cmd.Flags().Changed("max-cost") {
		return nil, fmt.Errorf("--max-cost must be from 1 to %v", hlp.MaxLinkCost)
	}
	g, err := f.topologyFlags.load(cmd, args, func() (*topology.Graph, error) {
		const most = 1_000_000
		if f.ases < 2 || f.ases > most {
			return nil, fmt.Errorf("--ases must be from 2 to %d", most)
		}
		cmd.PrintErrf("The graph is synthetic, made from seed %d. Give --topology for a real one.\n", f.seed)
		return topology.Synthetic(f.ases, f.seed), nil
	})
	if err == nil && f.maxCost > 0 {
		g.RandomCosts(hlp.Cost(f.maxCost), f.seed)
	}
	return g, err
}

// networkFlags describe a message-level simulation.
type networkFlags struct {
	graphFlags
	delay, jitter time.Duration
	scriptFile    string
	events        []string
}

func (f *networkFlags) register(cmd *cobra.Command) {
	f.graphFlags.register(cmd, 500)
	f.registerSettings(cmd)
	flags := cmd.Flags()
	flags.DurationVar(&f.delay, "delay", 10*time.Millisecond, "the delay of a link, unless the topology gives one")
	flags.DurationVar(&f.jitter, "jitter", 0, "add to each link's delay a random part of this")
	flags.StringVar(&f.scriptFile, "script", "", "a `file` with an event on each line")
	flags.StringArrayVar(&f.events, "event", nil, `an event, such as "fail C E", "cost C E 5" or "after 5ms restore C E"; may be repeated`)
}

func (f *networkFlags) script(g *topology.Graph) (script []sim.Event, err error) {
	if f.scriptFile != "" {
		script, err = sim.LoadScript(g, f.scriptFile)
		if err != nil {
			return nil, err
		}
	}
	for _, text := range f.events {
		e, err := sim.ParseEvent(g, strings.Fields(text))
		if err != nil {
			return nil, fmt.Errorf("--event %q: %w", text, err)
		}
		script = append(script, e)
	}
	return script, nil
}

// play boots a network, and runs a script on it.
func (f *networkFlags) play(cmd *cobra.Command, g *topology.Graph, script []sim.Event) (*sim.Network, []sim.Outcome, error) {
	if f.delay <= 0 || f.jitter < 0 || max(f.delay, f.jitter) > time.Hour {
		return nil, nil, errors.New("--delay must be positive, --jitter not negative, and neither above an hour")
	}
	const gigabyte = 1e9
	if needed, free := sim.Memory(g), memory.Available(); needed > free {
		return nil, nil, fmt.Errorf("simulating %d ASes message by message takes about %.1f GB, and %.1f GB are free; "+
			"hlpr sim churn holds graphs of any size, or take a part of this one with --sample", len(g.ASes), float64(needed)/gigabyte, float64(free)/gigabyte)
	}
	debug.SetGCPercent(20) // the routers hold few pointers, so collecting often is cheap

	random, delays := rand.New(rand.NewPCG(f.seed, 3)), make([]time.Duration, len(g.Links))
	for e, l := range g.Links {
		delays[e] = cmp.Or(l.Delay, f.delay) + time.Duration(random.Int64N(f.jitter.Microseconds()+1))*time.Microsecond
	}
	n := sim.New(g, func(e topology.Edge) time.Duration { return delays[e] })
	if err := n.Boot(cmd.Context()); err != nil {
		return nil, nil, err
	}
	outcomes, err := n.Play(cmd.Context(), script)
	for node, as := range g.ASes {
		for dest, damping := range n.Damped(topology.Node(node)) {
			cmd.PrintErrf("At %s the route to %v oscillates; for now, %v.\n", as.Name, dest, damping)
		}
	}
	return n, outcomes, err
}

type eventRow struct {
	Event       string  `json:"event"`
	Messages    int     `json:"messages"`
	Bytes       int     `json:"bytes"`
	LSAs        int     `json:"lsas"`
	FPVs        int     `json:"fpvs"`
	Routes      int     `json:"bgp_routes"`
	Reached     int     `json:"ases_reached"`
	Convergence float64 `json:"convergence_ms"`
	Quiet       bool    `json:"converged"` // false if the next event came first
}

func (r eventRow) Cells() []render.Cell {
	return []render.Cell{
		render.C("event", r.Event), render.C("messages", r.Messages), render.C("bytes", r.Bytes), render.C("lsas", r.LSAs),
		render.C("fpvs", r.FPVs), render.C("ases reached", r.Reached), render.C("convergence ms", r.Convergence), render.C("converged", r.Quiet),
		render.C("bgp routes", r.Routes),
	}
}

func simRun() *cobra.Command {
	var f networkFlags
	var format render.Format
	var links uint
	const short = "Play link events message by message, and report what each costs"
	cmd := command("run [TOPOLOGY]", short, 0, 1, func(cmd *cobra.Command, args []string) error {
		g, err := f.load(cmd, args)
		if err != nil {
			return err
		}
		script, err := f.script(g)
		if err != nil {
			return err
		}
		if script == nil || cmd.Flags().Changed("links") {
			for _, e := range rand.New(rand.NewPCG(f.seed, 0)).Perm(len(g.Links))[:min(links, uint(len(g.Links)))] {
				link := []topology.Edge{topology.Edge(e)}
				script = append(script, sim.Event{Action: sim.Fail, Links: link}, sim.Event{Action: sim.Restore, Links: link})
			}
		}
		_, outcomes, err := f.play(cmd, g, script)
		if err != nil {
			return err
		}
		var rows []eventRow
		for i, o := range outcomes {
			milliseconds := float64(o.Time) / float64(time.Millisecond)
			rows = append(rows, eventRow{script[i].Describe(g), o.Messages, o.Bytes, o.LSAs, o.FPVs, o.Routes, len(o.Heard), milliseconds, o.Quiet})
		}
		return render.Rows(cmd.OutOrStdout(), rows, format)
	})
	f.register(cmd)
	formatFlags(cmd, &format)
	cmd.Flags().UintVar(&links, "links", 5, "fail and restore `N` random links, which is the default without a script")
	return cmd
}

func simRoutes() *cobra.Command {
	var f networkFlags
	var format render.Format
	var from string
	cmd := command("routes [TOPOLOGY]", "Print one simulated router's routes, after any events", 0, 1, func(cmd *cobra.Command, args []string) error {
		g, err := f.load(cmd, args)
		if err != nil {
			return err
		}
		source, err := g.Find(cmp.Or(from, g.ASes[0].Name))
		if err != nil {
			return err
		}
		script, err := f.script(g)
		if err != nil {
			return err
		}
		n, _, err := f.play(cmd, g, script)
		if err != nil {
			return err
		}
		var rows []show.Route
		for dest, as := range g.ASes {
			if route, found := n.Route(source, topology.Node(dest)); found {
				rows = append(rows, show.RouteOf(as.ASN, route.Choice))
			}
		}
		slices.SortFunc(rows, func(a, b show.Route) int { return cmp.Compare(a.Destination, b.Destination) })
		rows = slices.CompactFunc(rows, func(a, b show.Route) bool { return a.Destination == b.Destination }) // an AS may have several routers
		return render.Rows(cmd.OutOrStdout(), rows, format)
	})
	f.register(cmd)
	formatFlags(cmd, &format)
	cmd.Flags().StringVar(&from, "from", "", "the `AS` whose routes to print (default the first)")
	return cmd
}
