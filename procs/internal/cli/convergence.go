package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"hlpr/lab/convergence"
	"hlpr/lab/report"
	"hlpr/procs/internal/render"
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
	if _, err := os.Stat(filepath.Dir(f.plot)); err != nil { // before minutes of work are spent
		return fmt.Errorf("cannot write %s: %w", f.plot, err)
	}
	g, err := f.load(cmd, args)
	if err != nil {
		return err
	}
	result, err := convergence.Run(cmd.Context(), g, convergence.Options{Stubs: f.stubs, Seed: f.seed, Progress: stubProgress()})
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
			*convergence.Result
		}{cmp.Or(f.path, "synthetic"), f.path == "", result})
	case render.AsCSV:
		err = report.ConvergenceCSV(out, result)
	default:
		err = report.ConvergenceText(out, result, source)
	}
	return errors.Join(err, writeFile(f.plot, func(w io.Writer) error { return report.ConvergenceSVG(w, result) }))
}

// stubProgress returns what moves a progress bar, or nil if there is no terminal to show one.
func stubProgress() func(total int) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return nil
	}
	var bar *progressbar.ProgressBar
	var first sync.Once
	return func(total int) {
		first.Do(func() {
			bar = progressbar.NewOptions(total, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription("stubs"),
				progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		})
		_ = bar.Add(1) // a terminal that fails loses only the bar
	}
}
