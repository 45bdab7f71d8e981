package cli

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"hlpr/internal/lab/experiment/convergence"
	"hlpr/internal/lab/experiment/report"
	"hlpr/internal/procs/render"
)

type convergenceFlags struct {
	graphFlags
	stubs  int
	plot   string
	format render.Format
}

func simConvergence() *cobra.Command {
	f := &convergenceFlags{}
	cmd := command("convergence [TOPOLOGY]", "Compare how BGP, PRR and next-hop routing converge, on graphs of any size", 0, 1, f.run)
	f.register(cmd, 5000)
	formatFlags(cmd, &f.format)
	cmd.Flags().IntVar(&f.stubs, "stubs", 500, "how many random multi-homed stubs announce a prefix, lose a link and get it back")
	cmd.Flags().StringVar(&f.plot, "plot", "", "also draw the distributions after the failure in this SVG `file`")
	return cmd
}

func (f *convergenceFlags) run(cmd *cobra.Command, args []string) error {
	if f.stubs < 1 {
		return errors.New("--stubs must be at least 1")
	}
	if err := checkDirs(f.plot); err != nil {
		return err
	}
	g, err := f.load(cmd, args)
	if err != nil {
		return err
	}
	result, err := convergence.Run(cmd.Context(), g, convergence.Options{Stubs: f.stubs, Seed: f.seed, Progress: progress("stubs")})
	if err != nil {
		return err
	}

	source, out := f.source(), cmd.OutOrStdout()
	switch f.format {
	case render.AsJSON:
		err = render.JSON(out, struct {
			graphSource
			*convergence.Result
		}{source, result})
	case render.AsCSV:
		err = report.ConvergenceCSV(out, result)
	default:
		err = report.ConvergenceText(out, result, source.title())
	}
	return errors.Join(err, writeFile(f.plot, func(w io.Writer) error { return report.ConvergenceSVG(w, result) }))
}
