package show

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/ipc"
	"hlpr/procs/internal/render"
	"hlpr/rib"
)

// An Explanation follows an address or an AS from its prefix to the kernel.
type Explanation struct {
	Address      netip.Addr        `json:"address,omitzero"`
	Prefixes     []rib.Match       `json:"prefixes,omitempty"` // the longest first; only the last can have an entry
	Destinations []Destination     `json:"destinations"`
	Kernel       *ipc.KernelAnswer `json:"kernel,omitempty"`
}

// A Destination is the account of the routes to one AS.
type Destination struct {
	ASN hlp.ASN `json:"asn"`
	decision.Explanation
}

// ErrBadTarget says that Why was asked about something that it cannot look up.
var ErrBadTarget = errors.New("neither an address nor an AS number")

// Why explains the route to an address, a prefix's first address, or an AS.
func Why(ctx context.Context, node *ipc.Node, target string) (x Explanation, err error) {
	target = strings.TrimSpace(target)
	x.Address, _ = netip.ParseAddr(target)
	if p, err := netip.ParsePrefix(target); err == nil {
		x.Address = p.Masked().Addr()
	}
	var origins []hlp.ASN
	if x.Address = x.Address.Unmap().WithZone(""); x.Address.IsValid() {
		if x.Prefixes, err = ipc.Call(ctx, node, ipc.Covering, x.Address); err != nil {
			return x, err
		}
		answer, err := ipc.Call(ctx, node, ipc.AskKernel, x.Address)
		if x.Kernel = &answer; err != nil {
			return x, err
		}
		for _, m := range x.Prefixes {
			origins = append(origins, m.Origins...)
		}
	} else if asn, err := hlp.ParseASN(target); err == nil {
		origins = []hlp.ASN{asn}
	} else {
		return x, fmt.Errorf("%q is %w", target, ErrBadTarget)
	}

	x.Destinations = []Destination{}
	seen := map[hlp.ASN]bool{}
	for _, origin := range origins {
		account, err := ipc.Call(ctx, node, ipc.Explain, origin)
		if err != nil {
			return x, err
		} else if !seen[origin] {
			x.Destinations, seen[origin] = append(x.Destinations, Destination{origin, account}), true
		}
	}
	return x, nil
}

type candidateRow decision.Candidate

func (c candidateRow) Cells() []render.Cell {
	verdict := string(c.Verdict)
	if c.Backup {
		verdict += "; it is the backup"
	}
	return []render.Cell{
		cell("via", c.Via), cell("neighbor", c.Neighbor), cell("tag", c.Tag), cell("cost", c.Cost),
		cell("fpv", render.Join(c.Path.ASes())), cell("verdict", verdict),
	}
}

// Print writes the explanation for a reader.
func (x Explanation) Print(w io.Writer) error {
	for _, m := range x.Prefixes {
		fmt.Fprintf(w, "%v is in %v, %s.\n", x.Address, m.Prefix, describeMatch(m))
	}
	if x.Address.IsValid() && len(x.Prefixes) == 0 {
		fmt.Fprintf(w, "No known prefix covers %v.\n", x.Address)
	}
	for _, d := range x.Destinations {
		if d.Self {
			fmt.Fprintf(w, "%v is our own AS.\n", d.ASN)
			continue
		} else if len(d.Candidates) == 0 {
			fmt.Fprintf(w, "\nNo neighbor offers a route to %v.\n", d.ASN)
			continue
		}
		fmt.Fprintf(w, "\nRoutes to %v:\n", d.ASN)
		if err := render.Table(w, render.Map(d.Candidates, func(c decision.Candidate) candidateRow { return candidateRow(c) })); err != nil {
			return err
		}
		for _, e := range d.Exports {
			fmt.Fprintf(w, "Our %v %s.\n", e.Class, describeExport(e))
		}
	}
	switch k := x.Kernel; {
	case k == nil:
	case k.Error != "":
		fmt.Fprintf(w, "\nThe kernel drops it: %s.\n", k.Error)
	case k.Gateway.IsValid():
		fmt.Fprintf(w, "\nThe kernel sends it to %v on %s.\n", k.Gateway, k.Interface)
	default:
		fmt.Fprintf(w, "\nThe kernel delivers it on %s.\n", k.Interface)
	}
	return nil
}

func describeMatch(m rib.Match) string {
	switch e := m.Entry; {
	case e == rib.Entry{}:
		return fmt.Sprintf("of %s, which has no entry: no origin has a route with a next hop of this family", render.Join(m.Origins))
	case e.Source == rib.FromLocal:
		return "which we originate"
	case e.Source != rib.FromHLP:
		return fmt.Sprintf("which has a %s route; that wins over HLP", e.Source)
	case e.Action == rib.Unreachable:
		return fmt.Sprintf("of %v, whose link is down and in its outage hold", m.Origin)
	case len(m.Origins) > 1:
		return fmt.Sprintf("of %s; %v has the best route", render.Join(m.Origins), m.Origin)
	}
	return fmt.Sprintf("of %v", m.Origin)
}

func describeExport(e decision.Export) string {
	if e.Believed.Cost == hlp.Infinite {
		return "have no route through us"
	}
	text := fmt.Sprintf("were told cost %v", e.Believed.Cost)
	if e.FromLinks {
		text = fmt.Sprintf("work out cost %v from link state", e.Believed.Cost)
	}
	if e.Truth.Cost != e.Believed.Cost {
		text += fmt.Sprintf("; the true cost of %v is hidden from them", e.Truth.Cost)
	} else if e.Truth != e.Believed {
		text += "; a change of path is hidden from them"
	}
	return text
}
