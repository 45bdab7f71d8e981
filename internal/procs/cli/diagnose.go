package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/show"
)

type printable interface{ Print(io.Writer) error }

func printOrJSON(cmd *cobra.Command, result printable, asJSON bool) error {
	if asJSON {
		return render.JSON(cmd.OutOrStdout(), result)
	}
	return result.Print(cmd.OutOrStdout())
}

func whyCommand() *cobra.Command {
	var asJSON bool
	const short = "Explain a route, from its prefix to the kernel"
	cmd := onRouter("why ADDRESS|ASN", short, 1, 1, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, args []string) error {
		x, err := show.From(ctx, dir, func(ctx context.Context, node *proc.Node) (show.Explanation, error) {
			return show.Why(ctx, node, args[0])
		})
		if err != nil {
			return err
		}
		return printOrJSON(cmd, x, asJSON)
	})
	jsonFlag(cmd, &asJSON)
	return cmd
}

func statusCommand() *cobra.Command {
	var asJSON bool
	const short = "Show the router's health; the exit status is 1 if it has a problem"
	cmd := onRouter("status", short, 0, 0, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, _ []string) error {
		summary, err := show.From(ctx, dir, show.Status)
		if err == nil {
			err = printOrJSON(cmd, summary, asJSON)
		}
		if err == nil && !summary.Healthy {
			return exitStatus(1)
		}
		return err
	})
	jsonFlag(cmd, &asJSON)
	return cmd
}

func eventsCommand() *cobra.Command {
	var format render.Format
	var follow bool
	const short = "List recent changes, with their causes"
	cmd := onRouter("events", short, 0, 0, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, _ []string) error {
		out := cmd.OutOrStdout()
		events, err := show.From(ctx, dir, func(ctx context.Context, node *proc.Node) ([]show.Event, error) {
			if !follow {
				return show.Events(ctx, node)
			}
			return nil, show.FollowEvents(cmd.Context(), node, func(events []show.Event) {
				for _, e := range events {
					printEvent(out, e, format)
				}
			})
		})
		if err != nil || follow {
			return err
		}
		return render.Rows(out, events, format)
	})
	formatFlags(cmd, &format)
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on to print new events, a line each, until interrupted")
	cmd.MarkFlagsMutuallyExclusive("follow", "csv")
	return cmd
}

func printEvent(out io.Writer, e show.Event, format render.Format) {
	if format == render.AsJSON {
		_ = json.NewEncoder(out).Encode(e) // a closed pipe ends the program
		return
	}
	if e.Cause != "" {
		e.Text += " (" + e.Cause + ")"
	}
	fmt.Fprintf(out, "%v  %-7s  %s\n", e.Cells()[0].Value, e.Kind, e.Text)
}
