package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hlpr/internal/procs/demo"
	"hlpr/internal/procs/render"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// These are ample for the largest lab.
const (
	startTimeout = 5 * time.Minute
	eventTimeout = 30 * time.Second
)

func labCommand() *cobra.Command {
	dir := new(string)
	keep := command("keep DIR", "Hold a lab's namespaces; lab up starts this", 1, 1, func(cmd *cobra.Command, args []string) error {
		return lab.Keep(cmd.Context(), args[0])
	})
	keep.Hidden = true
	subcommands := []*cobra.Command{
		labUp(dir), labStatus(dir), labExec(dir), labPing(dir),
		labLink(dir, "fail", "Pull the cable between two ASes, or all those of one router", false),
		labLink(dir, "restore", "Plug them in again", true),
		onLab(dir, "down", "End the lab, and remove all trace of it", 0, 0, func(_ *cobra.Command, l *lab.Lab, _ []string) error {
			return l.Down()
		}),
	}
	for _, sub := range subcommands {
		sub.Flags().StringVar(dir, "dir", cmp.Or(os.Getenv("HLPR_LAB"), lab.DefaultDir()), "the lab's `directory` ($HLPR_LAB)")
	}
	tour := command("demo", "Run the paper's figure 2 with real routers and packets", 0, 0, func(cmd *cobra.Command, _ []string) error {
		return demo.Run(cmd.Context(), cmd.OutOrStdout())
	})
	return group("lab", "Build a network of real routers in private network namespaces", append(subcommands, tour, keep)...)
}

// onLab returns a command that works on a running lab.
func onLab(dir *string, use, short string, least, most int, run func(*cobra.Command, *lab.Lab, []string) error) *cobra.Command {
	return command(use, short, least, most, func(cmd *cobra.Command, args []string) error {
		l, err := lab.Open(*dir)
		if err != nil {
			return err
		}
		return run(cmd, l, args)
	})
}

func labUp(dir *string) *cobra.Command {
	var source topologyFlags
	var foreground bool
	const short = "Start a lab from a TOML topology or a file of AS relationships"
	cmd := command("up [TOPOLOGY]", short, 0, 1, func(cmd *cobra.Command, args []string) error {
		g, err := source.load(cmd, args, demo.Topology)
		if err != nil {
			return err
		}
		l, err := lab.Up(g, *dir)
		if err != nil {
			return err
		}
		status, err := settle(cmd.Context(), l)
		if err == nil {
			err = printLab(cmd, status)
		}
		if err == nil && !foreground {
			return l.Detach(cmd.Context())
		} else if err == nil {
			fmt.Fprintln(cmd.OutOrStdout(), "\nPress Ctrl-C to end the lab.")
			l.Wait(cmd.Context())
		}
		return errors.Join(err, l.Down())
	})
	source.register(cmd, "the paper's figure 2")
	source.registerSettings(cmd)
	cmd.Flags().BoolVar(&foreground, "foreground", false, "stay until Ctrl-C, and then end the lab")
	return cmd
}

func settle(ctx context.Context, l *lab.Lab) (lab.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return l.Settle(ctx)
}

func labStatus(dir *string) *cobra.Command {
	var asJSON bool
	cmd := onLab(dir, "status", "Show the lab's routers and links", 0, 0, func(cmd *cobra.Command, l *lab.Lab, _ []string) error {
		status, err := l.Status(cmd.Context())
		if err != nil {
			return err
		} else if asJSON {
			return render.JSON(cmd.OutOrStdout(), status)
		}
		return printLab(cmd, status)
	})
	jsonFlag(cmd, &asJSON)
	return cmd
}

func labExec(dir *string) *cobra.Command {
	const short = "Run a command in the namespace of an AS"
	cmd := onLab(dir, "exec AS COMMAND...", short, 2, math.MaxInt, func(cmd *cobra.Command, l *lab.Lab, args []string) error {
		as, err := l.Graph.Find(args[0])
		if err != nil {
			return err
		}
		args = args[1:]
		if args[0] == "--" && len(args) > 1 {
			args = args[1:]
		}
		status, err := l.Exec(cmd.Context(), as, args, os.Stdin, os.Stdout, os.Stderr)
		return cmp.Or(err, error(exitStatus(status)))
	})
	cmd.Flags().SetInterspersed(false) // the flags after the AS are the command's
	return cmd
}

func labLink(dir *string, name, short string, up bool) *cobra.Command {
	var which int
	cmd := onLab(dir, name+" AS [AS]", short, 1, 2, func(cmd *cobra.Command, l *lab.Lab, args []string) error {
		links, err := l.Graph.Between(args...)
		if err != nil {
			return err
		}
		if which < 0 || which > len(links) {
			return fmt.Errorf("--link must be from 1 to %d", len(links))
		} else if which > 0 {
			links = links[which-1 : which]
		}
		what := l.Graph.LinkName(links[0])
		if len(args) == 1 && !strings.Contains(args[0], "-") && which == 0 {
			what = "every link of " + args[0]
		}
		started := time.Now()
		for _, e := range links {
			if err := l.SetLink(cmd.Context(), e, up); err != nil {
				return err
			}
		}
		outcome := "no kernel changed a route"
		ctx, cancel := context.WithTimeout(cmd.Context(), eventTimeout)
		defer cancel()
		if status, err := l.Settle(ctx); err != nil {
			return fmt.Errorf("%s is %s, but %w", what, upOrDown(up), err)
		} else if took := status.LastChange.Sub(started); took > 0 {
			outcome = fmt.Sprintf("the last kernel changed a route after %v", took.Round(time.Millisecond))
		}
		fmt.Fprintf(cmd.OutOrStdout(), "%s is %s; %s\n", what, upOrDown(up), outcome)
		return nil
	})
	cmd.Flags().IntVar(&which, "link", 0, "of several parallel links, only the `N`th (default all)")
	return cmd
}

func labPing(dir *string) *cobra.Command {
	var probe lab.Probe
	const short = "Send IPv4 and IPv6 packets from one AS to another, and count the echoes"
	cmd := onLab(dir, "ping AS AS", short, 2, 2, func(cmd *cobra.Command, l *lab.Lab, args []string) error {
		var ends [2]topology.Node
		for i := range ends {
			var err error
			ends[i], err = l.Graph.Find(args[i])
			if err != nil {
				return err
			}
		}
		probe.From, probe.To = ends[0], ends[1]
		if probe.Count < 1 {
			return errors.New("--count must be at least 1")
		}
		_, err := demo.Ping(cmd.Context(), cmd.OutOrStdout(), l, probe)
		return err
	})
	cmd.Flags().IntVar(&probe.Count, "count", 5, "packets of each family")
	cmd.Flags().DurationVar(&probe.Interval, "interval", 10*time.Millisecond, "the time between packets")
	return cmd
}

type routerRow lab.RouterStatus

func (r routerRow) Cells() []render.Cell {
	return []render.Cell{
		render.C("router", r.Name), render.C("as", r.ASN), render.C("hosts", render.Join(r.Hosts)),
		render.C("sessions", fmt.Sprintf("%d/%d", r.Established, r.Sessions)), render.C("reaches", r.Reaches),
		render.C("dir", r.Dir), render.C("error", r.Error),
	}
}

type linkRow lab.LinkStatus

func (l linkRow) Cells() []render.Cell {
	kind := "provider-customer"
	if l.Peering {
		kind = "peering"
	} else if l.Internal {
		kind = "internal"
	}
	return []render.Cell{render.C("link", l.Ends[0]+"-"+l.Ends[1]), render.C("kind", kind), render.C("cost", l.Cost), render.C("state", upOrDown(l.Up))}
}

func upOrDown(up bool) string {
	if up {
		return "up"
	}
	return "down"
}

func printLab(cmd *cobra.Command, s lab.Status) error {
	out := cmd.OutOrStdout()
	if err := render.Table(out, render.Map(s.Routers, func(r lab.RouterStatus) routerRow { return routerRow(r) })); err != nil {
		return err
	}
	fmt.Fprintln(out)
	return render.Table(out, render.Map(s.Links, func(l lab.LinkStatus) linkRow { return linkRow(l) }))
}
