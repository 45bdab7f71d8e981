// Package process lists the processes of a router, and runs any one of them.
package process

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"hlpr/configs"
	"hlpr/fea"
	"hlpr/finder"
	"hlpr/ipc"
	"hlpr/procs/internal/decision"
	"hlpr/procs/internal/lib"
	"hlpr/procs/internal/probe"
	"hlpr/procs/internal/rib"
	"hlpr/procs/internal/roster"
	"hlpr/procs/internal/rpki"
	"hlpr/procs/internal/session"
	"hlpr/procs/internal/web"
)

type body func(context.Context, *ipc.Node, *configs.Config, zerolog.Logger) error

var bodies = map[ipc.Interface]body{
	ipc.Session:  session.Run,
	ipc.Lib:      lib.Run,
	ipc.Decision: decision.Run,
	ipc.RIB:      rib.Run,
	ipc.FEA:      fea.Run,
	ipc.Probe:    probe.Run,
	ipc.RPKI:     rpki.Run,
	ipc.Web:      web.Run,
}

// Run is the named process, until ctx ends or it is asked to exit.
func Run(ctx context.Context, name, configFile string, dir ipc.Dir) error {
	at := slices.Index(roster.Names(), name)
	if at < 0 {
		return fmt.Errorf("there is no such process; the processes are %s", strings.Join(roster.Names(), ", "))
	}
	config, err := finder.Initial(dir, configFile)
	if err != nil {
		return err
	}
	log := NewLog(name, config.Log)
	follow := func(node *ipc.Node) { ipc.OnReload(node, nil, func(c *configs.Config) { log.Configure(c.Log) }) }
	go tuneRuntime(ctx)
	go ReloadOnHangup(ctx, dir, name, log.Logger)
	if name == ipc.Finder.Name {
		return finder.Run(ctx, finder.Options{Dir: dir, ConfigFile: configFile, Processes: roster.Names()[1:], Log: log.Logger, Joined: follow})
	}

	if config.Bus.URL != "" { // this may be another host, with no finder to write the file
		if err := dir.SetBus(ipc.Bus{Bus: config.Bus}); err != nil {
			return err
		}
	}
	node, err := ipc.Join(ctx, dir, name, log.Logger, roster.All[at])
	if err != nil {
		return err
	}
	defer node.Close()
	if config, err = ipc.Configuration(ctx, node); err != nil {
		return err
	}
	alive, err := finder.Attend(dir)
	if err != nil {
		return err
	}
	defer alive.Close()
	follow(node)
	return bodies[roster.All[at]](ctx, node, config, log.Logger)
}
