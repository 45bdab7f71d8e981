package cli

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"hlpr/configs"
	"hlpr/ipc"
	"hlpr/procs/internal/process"
	"hlpr/procs/internal/supervisor"
)

func runCommand() *cobra.Command {
	router := &supervisor.Router{Processes: process.Names()}
	cmd := command("run", "Run a whole router in the foreground", 0, 0, func(cmd *cobra.Command, _ []string) error {
		config, err := configs.Load(router.Config)
		if err != nil {
			return err
		}
		router.Log = process.Logger("supervisor", config.Log)
		return router.Run(cmd.Context())
	})
	configFlag(cmd, &router.Config)
	dirFlag(cmd, &router.Dir)
	return cmd
}

func procCommand() *cobra.Command {
	var path string
	var dir ipc.Dir
	short := "Run one process of a router: " + strings.Join(process.Names(), ", ")
	cmd := command("proc NAME", short, 1, 1, func(cmd *cobra.Command, args []string) error {
		config, err := configs.Load(path)
		if err != nil {
			return err
		}
		_ = os.WriteFile("/proc/self/comm", []byte("hlpr-"+args[0]), 0) // only so that top tells them apart
		if err := process.Run(cmd.Context(), args[0], config, dir); err != nil && cmd.Context().Err() == nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	})
	cmd.ValidArgs = process.Names()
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
		prefixes := 0
		for range c.Router.Prefixes.All() {
			prefixes++
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid: %v, router ID %v; prefixes: %d, neighbors: %d, static routes: %d\n",
			path, c.Router.ASN, c.Router.ID, prefixes, len(c.Neighbors), len(c.Statics))
		return err
	})
}
