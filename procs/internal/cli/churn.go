package cli

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"hlpr/hlp"
	"hlpr/lab/churn"
	"hlpr/lab/report"
	"hlpr/lab/topology"
	"hlpr/procs/internal/render"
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
	if term.IsTerminal(int(os.Stderr.Fd())) {
		bar := progressbar.NewOptions(-1, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription("destinations"),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		f.options.Progress = func(_, total int) {
			if bar.GetMax() != total {
				bar.ChangeMax(total)
			}
			_ = bar.Add(1) // a terminal that fails loses only the bar
		}
	}
	result, err := churn.Run(cmd.Context(), g, f.options)
	if err != nil {
		return err
	}

	source, out := "A synthetic graph", cmd.OutOrStdout()
	if f.path != "" {
		source = filepath.Base(f.path)
	}
	switch f.format {
	case render.AsJSON:
		err = render.JSON(out, struct {
			Topology  string `json:"topology"`
			Synthetic bool   `json:"synthetic"`
			*churn.Result
		}{cmp.Or(f.path, "synthetic"), f.path == "", result})
	case render.AsCSV:
		err = report.CSV(out, result)
	default:
		err = report.Text(out, result, source)
	}
	return errors.Join(err,
		writeFile(f.html, func(w io.Writer) error { return report.HTML(w, result, source) }),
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
	for _, path := range []string{f.html, f.plot} {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
	}
	if f.prefixes == "" {
		return nil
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

// writeFile does nothing without a path.
func writeFile(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o666)
}
