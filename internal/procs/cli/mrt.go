package cli

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/lab/feed"
	"hlpr/internal/procs/show"
)

func mrtCommand() *cobra.Command {
	return group("mrt", "Write and replay routing tables in MRT format", mrtDump(), mrtReplay())
}

func mrtDump() *cobra.Command {
	const short = "Write the router's BGP tables as TABLE_DUMP_V2"
	return onRouter("dump FILE", short, 1, 1, func(ctx context.Context, cmd *cobra.Command, dir proc.Dir, args []string) error {
		dump, err := show.From(ctx, dir, show.Tables)
		if err != nil {
			return err
		}
		file, err := os.Create(args[0])
		if err != nil {
			return err
		}
		prefixes, err := dump.Write(file)
		err = errors.Join(err, file.Close())
		if err == nil {
			cmd.PrintErrf("%s: %d prefixes\n", args[0], prefixes)
		}
		return err
	})
}

func mrtReplay() *cobra.Command {
	var config, peer string
	const short = "Stand in for a lab's router, and send its BGP neighbor a table dump or a file of updates"
	cmd := command("replay FILE", short, 1, 1, func(cmd *cobra.Command, args []string) error {
		speaker, err := speakerFor(config)
		if err != nil {
			return err
		}
		source, err := feed.Busiest(args[0], peer)
		if err != nil {
			return err
		}
		connecting, cancel := context.WithTimeout(cmd.Context(), 30*time.Second)
		defer cancel()
		session, err := speaker.Connect(connecting)
		if err != nil {
			return err
		}
		defer session.Close()
		r, err := session.Replay(cmd.Context(), args[0], source)
		if err != nil {
			return err
		}
		for _, note := range r.Notes() {
			cmd.PrintErrf("%s: %s\n", args[0], note)
		}
		if r.Unsendable > 0 {
			cmd.PrintErrf("%s: routes left out, being too large or without a next hop of their family: %d\n", args[0], r.Unsendable)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Sent %d announcements and %d withdrawals of %v. Press Ctrl-C to end the session.\n",
			r.Announced, r.Withdrawn, source)
		return session.Wait(cmd.Context())
	})
	configFlag(cmd, &config)
	cmd.Flags().StringVar(&peer, "peer", "", "the recorded neighbor to replay, by `address` or AS number (default the busiest)")
	return cmd
}

// labRanges keep a recorded table, which is nobody's to announce, away from real networks.
var labRanges = []netip.Prefix{
	netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("198.51.100.0/24"),
	netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("2001:db8::/32"),
}

func speakerFor(path string) (feed.Speaker, error) {
	c, err := configs.Load(path)
	if err != nil {
		return feed.Speaker{}, err
	}
	at := slices.IndexFunc(c.Neighbors, func(n configs.Neighbor) bool { return n.Protocol == configs.ProtocolBGP && n.Relation != hlp.Internal })
	if at < 0 {
		return feed.Speaker{}, fmt.Errorf(`%s has no external neighbor with protocol = "bgp" to send routes to`, path)
	}
	n := c.Neighbors[at]
	if !slices.ContainsFunc(labRanges, func(p netip.Prefix) bool { return p.Contains(n.Address) }) {
		return feed.Speaker{}, fmt.Errorf("a table is replayed only to a lab, and %v is outside %v", n.Address, labRanges)
	}
	router := netip.AddrPortFrom(n.Address, n.Port)
	return feed.Speaker{ASN: c.Router.ASN, ID: c.Router.ID, Relation: n.Relation.Reverse(), Router: router, RouterASN: n.ASN}, nil
}
