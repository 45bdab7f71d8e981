// Package process lists the processes of a router, and runs any one of them.
package process

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/fea"
	"hlpr/finder"
	"hlpr/ipc"
	"hlpr/procs/internal/decision"
	"hlpr/procs/internal/lib"
	"hlpr/procs/internal/rib"
	"hlpr/procs/internal/session"
)

// A process is named after the interface that it offers.
type process struct {
	offers ipc.Interface
	run    func(context.Context, *ipc.Node, *configs.Config, zerolog.Logger) error
}

var processes = []process{
	{ipc.Session, session.Run},
	{ipc.Lib, lib.Run},
	{ipc.Decision, decision.Run},
	{ipc.RIB, rib.Run},
	{ipc.FEA, fea.Run},
}

// Names returns the names of a router's processes: the finder, then the others in the order of a route's journey.
func Names() []string {
	names := []string{ipc.Finder.Name}
	for _, p := range processes {
		names = append(names, p.offers.Name)
	}
	return names
}

// Run is the named process, until ctx ends.
func Run(ctx context.Context, name string, config *configs.Config, dir ipc.Dir) error {
	log := Logger(name, config.Log)
	if name == ipc.Finder.Name {
		return finder.Run(ctx, dir, Names()[1:], log)
	}
	at := slices.IndexFunc(processes, func(p process) bool { return p.offers.Name == name })
	if at < 0 {
		return fmt.Errorf("there is no process %q; the processes are %s", name, strings.Join(Names(), ", "))
	}
	node, err := ipc.Join(ctx, dir, name, log, processes[at].offers)
	if err != nil {
		return err
	}
	defer node.Close()
	return processes[at].run(ctx, node, config, log)
}

// Logger returns the log of a process, which goes to standard error.
func Logger(name string, config configs.Log) zerolog.Logger {
	zerolog.TimeFieldFormat = time.RFC3339Nano
	var out io.Writer = os.Stderr
	if !config.JSON {
		const field = "process"
		out = zerolog.ConsoleWriter{
			Out: out, NoColor: true, TimeFormat: time.DateTime + ".000", FieldsExclude: []string{field},
			PartsOrder: []string{zerolog.TimestampFieldName, zerolog.LevelFieldName, field, zerolog.MessageFieldName},
		}
	}
	return zerolog.New(out).Level(config.Level).With().Timestamp().Str("process", name).Logger()
}
