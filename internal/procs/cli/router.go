package cli

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hlpr/configs"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/credentials"
	"hlpr/internal/procs/process"
	"hlpr/internal/procs/roster"
	"hlpr/internal/procs/supervisor"
)

func runCommand() *cobra.Command {
	var path string
	var dir proc.Dir
	cmd := command("run", "Run a whole router in the foreground", 0, 0, func(cmd *cobra.Command, _ []string) error {
		return supervisor.Run(cmd.Context(), path, dir)
	})
	configFlag(cmd, &path)
	dirFlag(cmd, &dir)
	return cmd
}

// lastWords is how long a process stays after a signal. When a whole router is signalled at once, that
// lets the supervisor have it tell its neighbors and remove its routes.
const lastWords = 200 * time.Millisecond

func procCommand() *cobra.Command {
	var path string
	var dir proc.Dir
	short := "Run one process of a router: " + strings.Join(roster.Names(), ", ")
	cmd := command("proc NAME", short, 1, 1, func(cmd *cobra.Command, args []string) error {
		_ = os.WriteFile("/proc/self/comm", []byte("hlpr-"+args[0]), 0) // only so that top tells them apart
		ctx, stop := context.WithCancel(context.Background())
		defer stop()
		context.AfterFunc(cmd.Context(), func() { time.AfterFunc(lastWords, stop) })
		if err := process.Run(ctx, args[0], path, dir); err != nil && ctx.Err() == nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	})
	cmd.ValidArgs = roster.Names()
	configFlag(cmd, &path)
	dirFlag(cmd, &dir)
	return cmd
}

func checkCommand() *cobra.Command {
	return command("check [FILE]", "Check a configuration file", 0, 1, func(cmd *cobra.Command, args []string) error {
		path := append(args, defaultConfig())[0]
		c, err := configs.Load(path)
		if err != nil {
			return err
		}
		if err := credentials.Check(c, time.Now()); err != nil {
			return err
		}
		if err := checkRPKI(cmd.OutOrStdout(), c.RPKI); err != nil {
			return err
		}
		prefixes := 0
		for range c.Router.Prefixes.All() {
			prefixes++
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid: %v, router ID %v; prefixes: %d, neighbors: %d, static routes: %d\n",
			path, c.Router.ASN, c.Router.ID, prefixes, len(c.Neighbors), len(c.Statics))
		return err
	})
}
