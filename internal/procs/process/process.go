// Package process lists the processes of a router, and runs any one of them.
package process

import (
	"context"
	"fmt"
	"strings"

	"hlpr/configs"
	"hlpr/finder"
	"hlpr/internal/finder/store"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/roster"
)

// Run is the named process, until ctx ends or it is asked to exit.
func Run(ctx context.Context, name, configFile string, dir proc.Dir) error {
	self, found := roster.Find(name)
	if !found {
		return fmt.Errorf("there is no such process; the processes are %s", strings.Join(roster.Names(), ", "))
	}
	startup, err := store.ForStartup(dir, configFile)
	if err != nil {
		return err
	}
	log := NewLog(name, startup.Log)
	follow := func(node *proc.Node) { proc.OnReload(node, nil, func(c *configs.Config) { log.Configure(c.Log) }) }
	go tuneRuntime(ctx)
	go ReloadOnHangup(ctx, dir, name, log.Logger)
	if name == bus.Finder.Name {
		return finder.Run(ctx, finder.Options{Dir: dir, ConfigFile: configFile, Processes: roster.Names()[1:], Log: log.Logger, Joined: follow})
	}

	if startup.Bus.URL != "" { // this may be another host, with no finder to write the file
		if err := dir.SetBus(proc.Bus{Bus: startup.Bus}); err != nil {
			return err
		}
	}
	node, err := proc.Join(ctx, dir, name, log.Logger, schema.Current(self.Offers))
	if err != nil {
		return err
	}
	defer node.Close()
	config, err := proc.Configuration(ctx, node)
	if err != nil {
		return err
	}
	alive, err := finder.Attend(dir)
	if err != nil {
		return err
	}
	defer alive.Close()
	follow(node)
	return self.Run(ctx, node, config, log.Logger)
}
