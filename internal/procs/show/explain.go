package show

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/render"
	"hlpr/rib"
)

type candidateRow decision.Candidate

func (c candidateRow) Cells() []render.Cell {
	return []render.Cell{
		cell("via", c.Via), cell("neighbor", c.Describe()), cell("tag", c.Tag), cell("cost", c.Cost),
		cell("fpv", render.Join(c.Path.ASes())), cell("verdict", describeCandidate((*decision.Candidate)(&c))),
	}
}

func describeCandidate(c *decision.Candidate) string {
	verdict := string(c.Verdict)
	if c.Backup {
		verdict += "; it is the backup"
	}
	if len(c.For) > 0 {
		verdict += "; it takes the packets of " + render.Join(c.For)
	}
	notes := describeRoute(&c.Route)
	if c.Rule != 0 {
		notes = append(notes, fmt.Sprint("import rule ", c.Rule))
	}
	return verdict + inBrackets(notes)
}

// describeRoute lists what policy has done to a route.
func describeRoute(r *hlp.Route) (notes []string) {
	if r.Standing == hlp.Preferred || r.Standing == hlp.Withdrawn {
		notes = append(notes, fmt.Sprintf("%v by an exception", r.Standing))
	}
	a := r.Marks.Get()
	a.Backup, a.MED = r.BackupLevel, r.MED
	return append(notes, describeAttributes(a)...)
}

func describeAttributes(a hlp.Attributes) (notes []string) {
	const mostListed = 4
	except := slices.Collect(a.Except.All())
	without := render.Join(except[:min(len(except), mostListed)])
	if len(except) > mostListed {
		without += fmt.Sprintf(" and %d more", len(except)-mostListed)
	}
	for _, note := range []struct {
		name  string
		value any
	}{
		{"backup level", unlessZero(a.Backup)}, {"preference", unlessZero(a.Preference)}, {"MED", unlessZero(a.MED)},
		{"communities", render.Join(slices.Collect(a.Communities.All()))}, {"without", without},
	} {
		if note.value != "" {
			notes = append(notes, fmt.Sprint(note.name, " ", note.value))
		}
	}
	return notes
}

// Print writes the explanation for a reader.
func (x Explanation) Print(w io.Writer) error {
	for _, m := range x.Prefixes {
		fmt.Fprintf(w, "%v is in %v, %s.\n", x.Address, m.Prefix, describeMatch(m))
		if !m.Entry.Via.IsZero() {
			fmt.Fprintf(w, "Its next hop is %s.\n", describeVia(slices.Collect(m.Entry.Via.All())))
		}
	}
	if x.Address.IsValid() && len(x.Prefixes) == 0 {
		fmt.Fprintf(w, "No known prefix covers %v.\n", x.Address)
	}
	for _, d := range x.Destinations {
		if err := d.Print(w); err != nil {
			return err
		}
	}
	for _, p := range x.BGP {
		if err := p.Print(w); err != nil {
			return err
		}
	}
	if len(x.Degraded) > 0 {
		fmt.Fprintf(w, "\nThe probe finds %s degraded; traffic avoids that where it can.\n", render.Join(x.Degraded))
	}
	for i, r := range x.Rejected {
		from := ""
		if r.Neighbor.IsValid() {
			from = fmt.Sprint(" from ", r.Neighbor)
		}
		if i == 0 {
			fmt.Fprintln(w)
		}
		fmt.Fprintf(w, "We have %s %v%s: %s.\n", r.Outcome, r.Claim, from, r.why())
	}
	if x.Kernel != nil {
		printAnswer(w, x.Kernel)
	}
	return nil
}

func printAnswer(w io.Writer, k *schema.KernelAnswer) {
	switch {
	case k.Error != "":
		fmt.Fprintf(w, "\nThe kernel drops it: %s.\n", k.Error)
	case k.Gateway.IsValid():
		fmt.Fprintf(w, "\nThe kernel sends it to %v on %s.\n", k.Gateway, k.Interface)
	default:
		fmt.Fprintf(w, "\nThe kernel delivers it on %s.\n", k.Interface)
	}
	for _, r := range k.Ranked {
		fmt.Fprintf(w, "From %v, it goes to %v on %s.\n", r.For, r.Gateway, r.Interface)
	}
}

// Print writes the account of one destination.
func (d Destination) Print(w io.Writer) error {
	switch {
	case d.Self:
		fmt.Fprintf(w, "%v is our own AS.\n", d.ASN)
	case len(d.Candidates) == 0:
		fmt.Fprintf(w, "\nNo neighbor offers a route to %v.\n", d.ASN)
		return nil
	default:
		fmt.Fprintf(w, "\nRoutes to %v:\n", d.ASN)
		if err := render.Table(w, render.Map(d.Candidates, func(c decision.Candidate) candidateRow { return candidateRow(c) })); err != nil {
			return err
		}
	}
	if d.Detours > 0 && !d.Prefix.IsValid() {
		fmt.Fprintf(w, "Prefixes that go another way: %d; ask about an address in one.\n", d.Detours)
	}
	if d.Damping != 0 {
		fmt.Fprintf(w, "This route oscillates; for now, %v.\n", d.Damping)
	}
	for _, e := range d.Exports {
		fmt.Fprintf(w, "%s.\n", describeExport(e))
	}
	return nil
}

func describeMatch(m rib.Match) string {
	switch e := m.Entry; {
	case e == rib.Entry{}:
		return fmt.Sprintf("of %s, which has no entry: no origin has a route that carries it, with a next hop of this family", render.Join(m.Origins))
	case e.Source == rib.FromLocal:
		return "which we originate"
	case e.Source == rib.FromInternal:
		return "which another router of our AS originates"
	case e.Source == rib.FromBGP && len(m.Origins) > 0:
		return fmt.Sprintf("for which BGP has a better route than HLP has to %s", render.Join(m.Origins))
	case e.Source == rib.FromBGP:
		return "for which BGP has a route"
	case m.Origin == hlp.Outside:
		return "the default route that a border offers"
	case e.Source == rib.FromConnected || e.Source == rib.FromStatic:
		return fmt.Sprintf("which has a %s route; that wins over the protocols", e.Source)
	case e.Source != rib.FromHLP:
		return fmt.Sprintf("for which the source %q has the route of the lowest distance", e.Source)
	case e.Action == rib.Unreachable:
		return fmt.Sprintf("of %v, whose link is down and in its outage hold", m.Origin)
	case len(m.Origins) > 1:
		return fmt.Sprintf("of %s; %v has the best route", render.Join(m.Origins), m.Origin)
	}
	return fmt.Sprintf("of %v", m.Origin)
}

func describeExport(e decision.Export) string {
	who, have, were := fmt.Sprint("Our ", e.Class), "have", "were"
	if e.Neighbor.IsValid() {
		who, have, were = fmt.Sprint("Neighbor ", e.Neighbor), "has", "was"
	}
	text := fmt.Sprintf("%s %s told cost %v", who, were, e.Believed.Cost)
	switch {
	case e.Believed.Cost == hlp.Infinite:
		text = fmt.Sprintf("%s %s no route through us", who, have)
	case e.FromLinks:
		text = fmt.Sprintf("%s work out cost %v from link state", who, e.Believed.Cost)
	case e.Passed:
		text += ", against the export rule"
	}
	if e.Truth.Cost != e.Believed.Cost {
		text += fmt.Sprintf("; the true cost of %v is hidden from them", e.Truth.Cost)
	} else if e.Truth != e.Believed {
		text += "; a change of path is hidden from them"
	}
	notes := describeAttributes(e.Believed.Marks.Get())
	if e.Rule != 0 {
		notes = append(notes, fmt.Sprint("export rule ", e.Rule))
	}
	return text + inBrackets(notes)
}

func inBrackets(notes []string) string {
	if len(notes) == 0 {
		return ""
	}
	return " (" + strings.Join(notes, "; ") + ")"
}
