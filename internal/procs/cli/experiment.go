package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// A graphSource says, in an experiment's result, what it ran on.
type graphSource struct {
	Topology  string `json:"topology"`
	Synthetic bool   `json:"synthetic"`
}

func (f *graphFlags) source() graphSource {
	return graphSource{cmp.Or(f.path, "synthetic"), f.path == ""}
}

func (s graphSource) title() string {
	if s.Synthetic {
		return "A synthetic graph"
	}
	return filepath.Base(s.Topology)
}

// progress returns what moves a bar by one step, from any goroutine; nil if there is no terminal to show one.
func progress(steps string) func(total int) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return nil
	}
	bar := progressbar.NewOptions(-1, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(steps),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
	return func(total int) {
		if bar.GetMax() != total {
			bar.ChangeMax(total)
		}
		_ = bar.Add(1) // a terminal that fails loses only the bar
	}
}

// checkDirs finds a file that cannot be written before minutes of work are spent.
func checkDirs(paths ...string) error {
	for _, path := range paths {
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
	}
	return nil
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
