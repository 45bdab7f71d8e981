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

	"hlpr/internal/lockfile"
	"hlpr/ipc"
	"hlpr/procs/internal/process"
	"hlpr/procs/internal/render"
	"hlpr/procs/internal/roster"
	"hlpr/procs/internal/show"
)

// onRouter returns a command that works on a running router, and has a bounded time for that.
func onRouter(use, short string, least, most int, run func(context.Context, *cobra.Command, ipc.Dir, []string) error) *cobra.Command {
	var dir ipc.Dir
	cmd := command(use, short, least, most, func(cmd *cobra.Command, args []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), process.ReloadTimeout)
		defer cancel()
		return run(ctx, cmd, dir, args)
	})
	dirFlag(cmd, &dir)
	return cmd
}

func reloadCommand() *cobra.Command {
	var request ipc.ReloadRequest
	var within time.Duration
	var confirm bool
	const short = "Apply what has changed in the configuration file, in all processes or none"
	cmd := onRouter("reload", short, 0, 0, func(ctx context.Context, cmd *cobra.Command, dir ipc.Dir, _ []string) error {
		if confirm {
			_, err := ipc.CallOnce(ctx, dir, ipc.Confirm, ipc.None{})
			return err
		} else if cmd.Flags().Changed("confirm-within") && within <= 0 {
			return errors.New("--confirm-within must be positive")
		}
		request.ConfirmWithin = within.Seconds()
		result, err := ipc.CallOnce(ctx, dir, ipc.Reload, request)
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
	action := func(method ipc.Order[ipc.NeighborOrder, []netip.Addr], short, done string) *cobra.Command {
		var message string
		cmd := onRouter(method.Name+" ADDRESS|ASN", short, 1, 1, func(ctx context.Context, cmd *cobra.Command, dir ipc.Dir, args []string) error {
			affected, err := ipc.CallOnce(ctx, dir, method, ipc.NeighborOrder{Neighbor: args[0], Message: message})
			for _, addr := range affected {
				fmt.Fprintln(cmd.OutOrStdout(), addr, done)
			}
			return err
		})
		if method == ipc.DisableNeighbor || method == ipc.ResetNeighbor {
			cmd.Flags().StringVar(&message, "message", "", "a `text` for the neighbor's operator")
		}
		return cmd
	}
	return group("neighbor", "Disable, enable, reset or refresh a session",
		action(ipc.RefreshNeighbor, "Ask a BGP neighbor to send its routes again", "is asked"),
		action(ipc.DisableNeighbor, "Close a session, and keep it closed", "is disabled"),
		action(ipc.EnableNeighbor, "Let a disabled session come up again", "is enabled"),
		action(ipc.ResetNeighbor, "Close a session, and start it again", "is reset"))
}

func asOperator[T any](ctx context.Context, dir ipc.Dir, act func(context.Context, *ipc.Node) (T, error)) (result T, err error) {
	node, err := ipc.Dial(dir)
	if err != nil {
		return result, err
	}
	defer node.Close()
	return act(ctx, node)
}

func instanceNamed(ctx context.Context, node *ipc.Node, name string) (ipc.Instance, error) {
	instances, err := ipc.Call(ctx, node, ipc.List, ipc.None{})
	if at := slices.IndexFunc(instances, func(i ipc.Instance) bool { return i.Name == name }); at >= 0 {
		return instances[at], nil
	} else if err == nil {
		err = fmt.Errorf("no process named %q is running; see hlpr show procs", name)
	}
	return ipc.Instance{}, err
}

func restartCommand() *cobra.Command {
	const short = "Restart one process, and wait until its successor is ready"
	cmd := onRouter("restart NAME", short, 1, 1, func(ctx context.Context, cmd *cobra.Command, dir ipc.Dir, args []string) error {
		old, err := asOperator(ctx, dir, func(ctx context.Context, node *ipc.Node) (ipc.Instance, error) {
			old, err := instanceNamed(ctx, node, args[0])
			if err == nil { // the answer may go down with the process
				ctx, cancel := context.WithTimeout(ctx, time.Second)
				defer cancel()
				_, _ = ipc.CallInstance(ctx, node, old, ipc.Exit, ipc.None{})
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
	cmd := onRouter("withdraw", short, 0, 0, func(ctx context.Context, _ *cobra.Command, dir ipc.Dir, _ []string) error {
		if undo {
			return process.Resume(ctx, dir)
		} else if _, err := ipc.CallOnce(ctx, dir, ipc.List, ipc.None{}); err != nil && !lockfile.Shared(dir.AliveFile()) {
			return err
		}
		return process.Withdraw(ctx, dir)
	})
	cmd.Flags().BoolVar(&undo, "undo", false, "put a withdrawn router back to work")
	return cmd
}

func callCommand() *cobra.Command {
	var name string
	const short = "Invoke a method on the bus; without one, list them all"
	cmd := onRouter("call [INTERFACE.METHOD [JSON]]", short, 0, 2, func(ctx context.Context, cmd *cobra.Command, dir ipc.Dir, args []string) error {
		result, err := asOperator(ctx, dir, func(ctx context.Context, node *ipc.Node) (any, error) {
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

func listMethods(ctx context.Context, node *ipc.Node) (map[string][]string, error) {
	procs, err := show.Procs(ctx, node)
	methods := map[string][]string{}
	for _, p := range procs {
		methods[p.Name] = p.Methods
	}
	return methods, err
}

func call(ctx context.Context, node *ipc.Node, process, name, argument string) (json.RawMessage, error) {
	var method ipc.Order[json.RawMessage, json.RawMessage] // any method may come as one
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
	return ipc.CallInstance(ctx, node, to, method, request)
}
