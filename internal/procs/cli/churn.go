package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"hlpr/hlp"
	"hlpr/internal/lab/experiment/churn"
	"hlpr/internal/lab/experiment/report"
	"hlpr/internal/procs/render"
	"hlpr/lab/topology"
)

type churnFlags struct {
	graphFlags
	options    churn.Options
	sweep      []string
	prefixes   string
	html, plot string
	format     render.Format
}

func simChurn() *cobra.Command {
	f := &churnFlags{options: churn.Options{Threshold: hlp.Unlimited}}
	cmd := command("churn [TOPOLOGY]", "Count what link failures cost BGP and HLP, on graphs of any size", 0, 1, f.run)
	f.register(cmd, 5000)
	formatFlags(cmd, &f.format)
	flags := cmd.Flags()
	flags.IntVar(&f.options.Links, "links", 1000, "how many random links to fail")
	thresholdFlag(cmd, &f.options.Threshold, "unlimited")
	flags.StringSliceVar(&f.sweep, "sweep", []string{"0", "2", "unlimited"}, "`thresholds` to compare")
	flags.IntVar(&f.options.SweepLinks, "sweep-links", 1000, "on how many of the links to compare them")
	flags.StringVar(&f.prefixes, "prefixes", "", "a pfx2as or pyasn `file` (default one prefix an AS)")
	flags.StringVar(&f.html, "html", "", "also write a report with plots to this `file`")
	flags.StringVar(&f.plot, "plot", "", "also draw the paper's figure 6 in this SVG `file`")
	return cmd
}

func (f *churnFlags) run(cmd *cobra.Command, args []string) error {
	g, err := f.load(cmd, args)
	if err == nil {
		err = f.prepare(g)
	}
	if err != nil {
		return err
	}
	f.options.Progress = progress("destinations")
	result, err := churn.Run(cmd.Context(), g, f.options)
	if err != nil {
		return err
	}

	source, out := f.source(), cmd.OutOrStdout()
	switch f.format {
	case render.AsJSON:
		err = render.JSON(out, struct {
			graphSource
			*churn.Result
		}{source, result})
	case render.AsCSV:
		err = report.CSV(out, result)
	default:
		err = report.Text(out, result, source.title())
	}
	return errors.Join(err,
		writeFile(f.html, func(w io.Writer) error { return report.HTML(w, result, source.title()) }),
		writeFile(f.plot, func(w io.Writer) error { return report.SVG(w, result) }))
}

// prepare finds every fault that it can before minutes of work are spent.
func (f *churnFlags) prepare(g *topology.Graph) error {
	f.options.Seed = f.seed
	for _, text := range f.sweep {
		threshold, err := parseThreshold(text)
		if err != nil {
			return fmt.Errorf("--sweep: %w", err)
		}
		f.options.Sweep = append(f.options.Sweep, threshold)
	}
	if err := checkDirs(f.html, f.plot); err != nil || f.prefixes == "" {
		return err
	}
	origins, err := topology.LoadOrigins(f.prefixes)
	if err != nil {
		return err
	}
	f.options.Prefixes = origins.Counts()
	for _, as := range g.ASes {
		if f.options.Prefixes[as.ASN] > 0 {
			return nil
		}
	}
	return fmt.Errorf("no AS of the topology has a prefix in %s", f.prefixes)
}
