// Package cli is hlpr's command line.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/render"
	"hlpr/internal/system/textfile"
)

// An exitStatus ends the program with that status and no message.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// Main runs the command that os.Args names, and returns the exit status.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	root := group("hlpr", "A router suite for Linux that speaks HLP and BGP",
		runCommand(), procCommand(), checkCommand(), reloadCommand(), neighborCommand(), restartCommand(), withdrawCommand(),
		showCommand(), statusCommand(), whyCommand(), eventsCommand(), callCommand(), mrtCommand(),
		keyCommand(),
		labCommand(), simCommand(), manCommand())
	root.SilenceErrors, root.SilenceUsage = true, true
	if info, ok := debug.ReadBuildInfo(); ok {
		root.Version = info.Main.Version
	}
	root.SetFlagErrorFunc(usageError)

	err := root.ExecuteContext(ctx)
	if status, ok := errors.AsType[exitStatus](err); ok || err == nil {
		return int(status)
	}
	if _, located := errors.AsType[*textfile.Error](err); !located { // editors look for file:line at the start
		fmt.Fprint(os.Stderr, "hlpr: ")
	}
	fmt.Fprintln(os.Stderr, err)
	return 1
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s", err, cmd.UseLine())
}

// group returns a command that only has subcommands. Naming one that it lacks is an error.
func group(name, short string, subcommands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		hint := fmt.Sprintf("see %s --help", cmd.CommandPath())
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			hint = "did you mean " + strings.Join(near, " or ") + "?"
		}
		return fmt.Errorf("%s has no command %q; %s", cmd.CommandPath(), args[0], hint)
	}
	cmd.AddCommand(subcommands...)
	return cmd
}

// command returns a command that takes from least to most arguments.
func command(use, short string, least, most int, run func(cmd *cobra.Command, args []string) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, RunE: run, Args: func(cmd *cobra.Command, args []string) error {
		if len(args) < least {
			return usageError(cmd, errors.New("an argument is missing"))
		} else if len(args) > most {
			return usageError(cmd, fmt.Errorf("unexpected argument %q", args[most]))
		}
		return nil
	}}
}

func dirFlag(cmd *cobra.Command, dir *proc.Dir) {
	cmd.PersistentFlags().StringVar((*string)(dir), "dir", cmp.Or(os.Getenv("HLPR_DIR"), "/run/hlpr"),
		"the router's `directory`, which holds its bus address and credentials ($HLPR_DIR)")
}

func defaultConfig() string { return cmp.Or(os.Getenv("HLPR_CONFIG"), "/etc/hlpr/hlpr.toml") }

func configFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "config", defaultConfig(), "the configuration `file` ($HLPR_CONFIG)")
}

func jsonFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.PersistentFlags().BoolVar(asJSON, "json", false, "print JSON instead of a table")
}

func formatFlags(cmd *cobra.Command, format *render.Format) {
	for name, choice := range map[string]render.Format{"json": render.AsJSON, "csv": render.AsCSV} {
		cmd.PersistentFlags().BoolFunc(name, "print "+strings.ToUpper(name)+" instead of a table", func(value string) error {
			wanted, err := strconv.ParseBool(value)
			if wanted && *format != render.AsTable && *format != choice {
				return errors.New("choose one of --json and --csv")
			} else if wanted {
				*format = choice
			}
			return err
		})
	}
}
