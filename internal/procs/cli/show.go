package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/show"
)

// showTimeout is ample for a full table. It ends the wait for a process that cannot answer.
const showTimeout = 30 * time.Second

type showOptions struct {
	dir    proc.Dir
	format render.Format
}

func showCommand() *cobra.Command {
	o := &showOptions{}
	cmd := group("show", "Show the state of a running router",
		view(o, "neighbors", "Sessions, with their counters and last errors", show.Neighbors),
		view(o, "routes", "The best route to each AS", show.Routes),
		view(o, "bgp", "The routes that BGP neighbors have sent", show.BGPRoutes),
		view(o, "group", "The other routers of our AS, and their exits", show.Mates),
		view(o, "links", "The link-state base", show.Links),
		view(o, "prefixes", "The map from prefixes to their origin ASes", show.Prefixes),
		view(o, "fib", "Forwarding entries, and whether the kernel has them", show.FIB),
		view(o, "probes", "Loss and delay through each probed neighbor", show.Probes),
		view(o, "rejected", "What neighbors say that we do not believe, and why", show.Rejections),
		view(o, "rejections", "How many claims have been rejected, by neighbor and reason", show.RejectionCounts),
		view(o, "rpki", "The source of RPKI data, and how fresh that is", show.RPKI),
		view(o, "procs", "The router's processes", show.Procs),
	)
	dirFlag(cmd, &o.dir)
	formatFlags(cmd, &o.format)
	return cmd
}

func view[R render.Row](o *showOptions, name, short string, read func(context.Context, *proc.Node) ([]R, error)) *cobra.Command {
	return command(name, short, 0, 0, func(cmd *cobra.Command, _ []string) error {
		ctx, cancel := context.WithTimeout(cmd.Context(), showTimeout)
		defer cancel()
		rows, err := show.From(ctx, o.dir, read)
		if err != nil {
			return err
		}
		return render.Rows(cmd.OutOrStdout(), rows, o.format)
	})
}
