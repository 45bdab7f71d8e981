// Package demo walks through the paper's figure 2 in the lab. All that it prints, it has observed,
// and it fails if that is not what the paper describes.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/procs/render"
	"hlpr/internal/procs/show"
	"hlpr/lab"
	"hlpr/lab/topology"
)

const timeout = 2 * time.Minute

// Topology returns the paper's figure 2.
func Topology() (*topology.Graph, error) { return topology.Parse("figure2.toml", configs.Figure2) }

type demo struct {
	*lab.Lab
	ctx    context.Context
	out    io.Writer
	status lab.Status
	links  int // that the last packets crossed
}

// Run builds the network, shows it at work, and takes it down.
func Run(ctx context.Context, out io.Writer) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	g, err := Topology()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "hlpr-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.Remove(dir)) }()

	started := time.Now()
	drawing, _, _ := strings.Cut(configs.Figure2, "\n\n")
	fmt.Fprintln(out, strings.NewReplacer("# ", "", "#", "").Replace(drawing))
	l, err := lab.Up(g, dir)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, l.Down())
		if err == nil {
			fmt.Fprintf(out, "\nThe lab is gone again. That took %.1f s; \"hlpr lab up\" builds one that stays.\n", time.Since(started).Seconds())
		}
	}()

	d := &demo{Lab: l, ctx: ctx, out: out}
	steps := []func() error{
		d.start, d.showRoutes, d.showKernel, d.sendPackets, d.failLink, d.showRoutes, d.sendPacketsAround, d.killProcesses,
	}
	for _, step := range steps {
		if err := step(); ctx.Err() != nil {
			return fmt.Errorf("the demo was cut short: %w", context.Cause(ctx))
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) heading(text string) { fmt.Fprintf(d.out, "\n== %s\n", text) }

func (d *demo) node(name string) topology.Node {
	return topology.Node(slices.IndexFunc(d.Graph.ASes, func(as topology.AS) bool { return as.Name == name }))
}

func (d *demo) name(asn hlp.ASN) string {
	if node, err := d.Graph.Find(asn.String()); err == nil {
		return d.Graph.ASes[node].Name
	}
	return asn.String()
}

func (d *demo) start() (err error) {
	d.heading("Starting a router for each AS, each in its own network namespace")
	d.status, err = d.Settle(d.ctx)
	if err != nil {
		return err
	}
	processes, sessions := 0, 0
	for _, r := range d.status.Routers {
		procs, err := show.From(d.ctx, r.Dir, show.Procs)
		if err != nil {
			return err
		}
		processes, sessions = processes+len(procs), sessions+r.Established
	}
	fmt.Fprintf(d.out, "%d routers, %d processes, %d sessions established\n", len(d.status.Routers), processes, sessions/2)
	return nil
}

type routeRow struct {
	from, via, fpv string
	show.Route
}

func (r routeRow) Cells() []render.Cell {
	return []render.Cell{render.C("from", r.from), render.C("via", r.via), render.C("cost", r.Cost), render.C("tag", r.Tag), render.C("fpv", r.fpv)}
}

func (d *demo) showRoutes() error {
	d.heading("Each router's route to E")
	target := d.Graph.ASes[d.node("E")].ASN
	var rows []routeRow
	for _, r := range d.status.Routers {
		routes, err := show.From(d.ctx, r.Dir, show.Routes)
		if err != nil {
			return err
		}
		at := slices.IndexFunc(routes, func(route show.Route) bool { return route.Destination == target })
		if r.ASN == target {
			continue
		} else if at < 0 {
			return fmt.Errorf("%s has no route to E", r.Name)
		}
		var fpv []string
		for _, as := range routes[at].Path {
			fpv = append(fpv, d.name(as))
		}
		rows = append(rows, routeRow{r.Name, d.name(routes[at].Via), strings.Join(fpv, " "), routes[at]})
	}
	return render.Table(d.out, rows)
}

func (d *demo) showKernel() error {
	d.heading("A's kernel entries for E's prefixes")
	a, e := d.node("A"), d.node("E")
	fib, err := show.From(d.ctx, d.RouterDir(a), show.FIB)
	if err != nil {
		return err
	}
	fib = slices.DeleteFunc(fib, func(entry show.FIBEntry) bool {
		return !entry.Installed || entry.Prefix != lab.Prefix(e, lab.IPv4) && entry.Prefix != lab.Prefix(e, lab.IPv6)
	})
	if len(fib) != len(lab.Families) {
		return errors.New("a prefix of E is missing from A's kernel")
	}
	if err := render.Table(d.out, fib); err != nil {
		return err
	}
	lookups, err := d.LookUp(d.ctx, a)
	for _, l := range lookups {
		if l.To == e {
			fmt.Fprintf(d.out, "Asked about %v, the kernel says: via %v dev %s\n", lab.Host(e, l.Family), l.Gateway, l.Interface)
		}
	}
	return err
}

func (d *demo) sendPackets() (err error) {
	d.heading("Packets from H to E and back")
	d.links, err = Ping(d.ctx, d.out, d.Lab, lab.Probe{From: d.node("H"), To: d.node("E"), Count: 20, Interval: time.Millisecond})
	return err
}

func (d *demo) sendPacketsAround() error {
	before := d.links
	if err := d.sendPackets(); err != nil {
		return err
	} else if d.links <= before {
		return errors.New("the packets did not take the longer way through D and F")
	}
	return nil
}

type heardRow struct {
	name       string
	lsas, fpvs int
}

func (r heardRow) Cells() []render.Cell {
	return []render.Cell{render.C("router", r.name), render.C("lsas heard", r.lsas), render.C("fpvs heard", r.fpvs)}
}

func (d *demo) failLink() error {
	d.heading("Failing link C-E")
	links, err := d.Graph.Between("C", "E")
	if err == nil {
		err = d.SetLink(d.ctx, links[0], false)
	}
	before := d.status
	if err == nil {
		d.status, err = d.Settle(d.ctx)
	}
	if err != nil {
		return err
	}

	var rows []heardRow
	var undisturbed []string
	for i, r := range d.status.Routers {
		old := before.Routers[i].Received
		rows = append(rows, heardRow{r.Name, r.Received.LSAs - old.LSAs, r.Received.FPVs - old.FPVs})
		if r.Received == old {
			undisturbed = append(undisturbed, r.Name)
		}
	}
	if err := render.Table(d.out, rows); err != nil {
		return err
	}
	if !slices.Equal(undisturbed, []string{"B", "G", "H"}) {
		return fmt.Errorf("just B, G and H should have heard nothing, but those who did not hear were %v", undisturbed)
	}
	fmt.Fprintf(d.out, "%s heard nothing: A found another way, and hides the small change of cost.\n", strings.Join(undisturbed, ", "))
	return nil
}
