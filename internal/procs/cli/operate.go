package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/process"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/roster"
	"hlpr/internal/procs/show"
	"hlpr/internal/system/lockfile"
)

// onRouter returns a command that works on a running router, and has a bounded time for that.
func onRouter(use, short string, least, most int, run func(context.Context, *cobra.Command, proc.Dir, []string) error) *cobra.Command {
	var dir proc.Dir
	cmd := command(use, short, least, most, func(cmd *cobra.Command, args []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), process.ReloadTimeout)
		defer cancel()
		return run(ctx, cmd, dir, args)
	})
	dirFlag(cmd, &dir)
	return cmd
}

func reloadCommand() *cobra.Command {
	var request schema.ReloadRequest
	var within time.Duration
	var confirm bool
	const short = "Apply what has changed in the configuration file, in all processes or none"
	cmd := onRouter("reload", short, 0, 0, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, _ []string) error {
		if confirm {
			_, err := proc.CallOnce(ctx, dir, schema.Confirm, bus.None{})
			return err
		} else if cmd.Flags().Changed("confirm-within") && within <= 0 {
			return errors.New("--confirm-within must be positive")
		}
		request.ConfirmWithin = within.Seconds()
		result, err := proc.CallOnce(ctx, dir, schema.Reload, request)
		if err != nil {
			return err
		}
		outcome := "Applied."
		switch {
		case !result.RollbackAt.IsZero():
			outcome = fmt.Sprintf("Applied. It rolls back in %v, unless you run hlpr reload --confirm.", within)
		case len(result.Changes) == 0:
			outcome = "Nothing has changed."
		case request.DryRun:
			outcome = "Not applied, as this is a dry run."
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(append(result.Changes, outcome), "\n"))
		return err
	})
	cmd.Flags().BoolVar(&request.DryRun, "dry-run", false, "only check the file, and show the difference")
	cmd.Flags().DurationVar(&within, "confirm-within", 0, "roll back after this `time`, unless confirmed")
	cmd.Flags().BoolVar(&confirm, "confirm", false, "keep the configuration that awaits confirmation")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "confirm-within", "confirm")
	return cmd
}

func neighborCommand() *cobra.Command {
	action := func(method bus.Order[schema.NeighborOrder, []netip.Addr], short, done string) *cobra.Command {
		var message string
		cmd := onRouter(method.Name+" ADDRESS|ASN", short, 1, 1, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, args []string) error {
			affected, err := proc.CallOnce(ctx, dir, method, schema.NeighborOrder{Neighbor: args[0], Message: message})
			for _, addr := range affected {
				fmt.Fprintln(cmd.OutOrStdout(), addr, done)
			}
			return err
		})
		if method == schema.DisableNeighbor || method == schema.ResetNeighbor {
			cmd.Flags().StringVar(&message, "message", "", "a `text` for the neighbor's operator")
		}
		return cmd
	}
	return group("neighbor", "Disable, enable, reset or refresh a session",
		action(schema.RefreshNeighbor, "Ask a BGP neighbor to send its routes again", "is asked"),
		action(schema.DisableNeighbor, "Close a session, and keep it closed", "is disabled"),
		action(schema.EnableNeighbor, "Let a disabled session come up again", "is enabled"),
		action(schema.ResetNeighbor, "Close a session, and start it again", "is reset"))
}

func asOperator[T any](ctx context.Context, dir proc.Dir, act func(context.Context, *proc.Node) (T, error)) (result T, err error) {
	node, err := proc.Dial(dir)
	if err != nil {
		return result, err
	}
	defer node.Close()
	return act(ctx, node)
}

func instanceNamed(ctx context.Context, node *proc.Node, name string) (bus.Instance, error) {
	instances, err := bus.Call(ctx, node, bus.List, bus.None{})
	if at := slices.IndexFunc(instances, func(i bus.Instance) bool { return i.Name == name }); at >= 0 {
		return instances[at], nil
	} else if err == nil {
		err = fmt.Errorf("no process named %q is running; see hlpr show procs", name)
	}
	return bus.Instance{}, err
}

func restartCommand() *cobra.Command {
	const short = "Restart one process, and wait until its successor is ready"
	cmd := onRouter("restart NAME", short, 1, 1, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, args []string) error {
		old, err := asOperator(ctx, dir, func(ctx context.Context, node *proc.Node) (bus.Instance, error) {
			old, err := instanceNamed(ctx, node, args[0])
			if err == nil { // the answer may go down with the process
				ctx, cancel := context.WithTimeout(ctx, time.Second)
				defer cancel()
				_, _ = bus.CallInstance(ctx, node, old, bus.Exit, bus.None{})
			}
			return old, err
		})
		if err != nil {
			return err
		}
		successor, err := show.AwaitSuccessor(ctx, dir, old.Name, old.Incarnation)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "%s is now process %d\n", successor.Name, successor.PID)
		}
		return err
	})
	cmd.ValidArgs = roster.Names()
	return cmd
}

func withdrawCommand() *cobra.Command {
	const short = "Tell the neighbors that the router is shutting down, and remove its routes"
	var undo bool
	cmd := onRouter("withdraw", short, 0, 0, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, _ []string) error {
		if undo {
			return process.Resume(ctx, dir)
		} else if _, err := proc.CallOnce(ctx, dir, bus.List, bus.None{}); err != nil && !lockfile.Shared(dir.AliveFile()) {
			return err
		}
		return process.Withdraw(cmd.Context(), dir, process.WithdrawPatience) // it has no deadline, and gives up by itself
	})
	cmd.Flags().BoolVar(&undo, "undo", false, "put a withdrawn router back to work")
	return cmd
}

func callCommand() *cobra.Command {
	var name string
	const short = "Invoke a method on the bus; without one, list them all"
	cmd := onRouter("call [INTERFACE.METHOD [JSON]]", short, 0, 2, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, args []string) error {
		result, err := asOperator(ctx, dir, func(ctx context.Context, node *proc.Node) (any, error) {
			if len(args) == 0 {
				return listMethods(ctx, node)
			}
			return call(ctx, node, name, args[0], append(args, "null")[1])
		})
		if err != nil {
			return err
		}
		return render.JSON(cmd.OutOrStdout(), result)
	})
	cmd.Flags().StringVar(&name, "process", "", "the `name` of the process to call (default that of the interface)")
	return cmd
}

func listMethods(ctx context.Context, node *proc.Node) (map[string][]string, error) {
	procs, err := show.Procs(ctx, node)
	methods := map[string][]string{}
	for _, p := range procs {
		methods[p.Name] = p.Methods
	}
	return methods, err
}

func call(ctx context.Context, node *proc.Node, process, name, argument string) (json.RawMessage, error) {
	var method bus.Order[json.RawMessage, json.RawMessage] // any method may come as one
	method.Interface.Name, method.Name, _ = strings.Cut(name, ".")
	if method.Name == "" || strings.ContainsAny(method.Interface.Name+method.Name, ".*> ") {
		return nil, fmt.Errorf("%q is not a method such as session.neighbors; hlpr call lists them", name)
	}
	request := json.RawMessage(argument)
	if !json.Valid(request) && !strings.ContainsAny(argument, `{["`) {
		request, _ = json.Marshal(argument) // a bare word or address is text
	}
	if process == "" {
		process = method.Interface.Name
	}
	to, err := instanceNamed(ctx, node, process)
	if err != nil {
		return nil, err
	}
	return bus.CallInstance(ctx, node, to, method, request)
}
