package show

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/procs/roster"
)

// A Summary is a router's health at a glance.
type Summary struct {
	ASN      hlp.ASN    `json:"asn"`
	ID       netip.Addr `json:"id"`
	Revision string     `json:"config_revision"`

	Healthy  bool     `json:"healthy"`  // there are no problems
	Problems []string `json:"problems"` // with the router itself
	Warnings []string `json:"warnings"` // such as a neighbor that is down

	Ready        int `json:"processes_ready"`
	Processes    int `json:"processes"`
	Established  int `json:"sessions_established"`
	Sessions     int `json:"sessions"`
	Routes       int `json:"routes"`
	BGPRoutes    int `json:"bgp_routes"`
	Links        int `json:"links"`
	KernelRoutes int `json:"kernel_routes"`
}

// Status sums up the router's health. A process that does not answer is a problem, not an error.
func Status(ctx context.Context, node *proc.Node) (Summary, error) {
	running, err := proc.AskRunning(ctx, node)
	if err != nil {
		return Summary{}, err
	}
	config := running.Config
	procs, err := Procs(ctx, node)
	s := Summary{ASN: config.Router.ASN, ID: config.Router.ID, Revision: running.Revision, Problems: []string{}, Warnings: []string{}}
	rows, ready := s.checkProcesses(roster.Of(config), procs)
	s.Sessions, s.Routes, s.Links = len(config.Neighbors), rows[schema.Routes.String()], rows[schema.LSAs.String()]
	s.BGPRoutes = rows[schema.BGPRoutes.String()]
	s.KernelRoutes = rows[schema.KernelRoutes.String()]
	if rows[schema.Refusals.String()] > 0 {
		s.problem("the kernel refuses routes: %d; see hlpr show fib", rows[schema.Refusals.String()])
	}
	if rows[schema.Cycles.String()] > 0 {
		s.problem("a link is suspended, as it closes a provider cycle; the log has its members")
	}
	if damped := rows[schema.Dampings.String()]; damped > 0 {
		s.problem("routes that oscillate: %d; hlpr events names them", damped)
	}
	if ready[schema.Session] && ready[schema.RIB] && rows[schema.Group.String()] > 0 {
		s.checkGroup(ctx, node, config.HLP)
	}
	s.checkRejections(rows)
	if !running.RollbackAt.IsZero() {
		s.warn("the configuration rolls back in %v, unless confirmed", time.Until(running.RollbackAt).Round(time.Second))
	}
	if ready[schema.Session] {
		s.checkSessions(ctx, node)
	}
	if ready[schema.Decision] {
		s.checkInternalRoutes(ctx, node)
	}
	if ready[schema.RIB] {
		s.checkStatics(ctx, node)
	}
	if ready[schema.Lib] && config.Trust.KeyFile+config.Trust.AnchorsFile != "" {
		s.checkCertificate(ctx, node)
	}
	if ready[schema.FEA] {
		s.checkKernel(ctx, node)
	}
	if ready[schema.Probe] {
		s.checkProbes(ctx, node)
	}
	if ready[schema.RPKI] {
		s.checkRPKI(ctx, node)
	}
	s.Healthy = len(s.Problems) == 0
	return s, err
}

func (s *Summary) problem(format string, args ...any) {
	s.Problems = append(s.Problems, fmt.Sprintf(format, args...))
}
func (s *Summary) warn(format string, args ...any) {
	s.Warnings = append(s.Warnings, fmt.Sprintf(format, args...))
}

func (s *Summary) checkCertificate(ctx context.Context, node *proc.Node) {
	const notice = 30 * 24 * time.Hour
	switch until, err := bus.Call(ctx, node, schema.CertifiedUntil, bus.None{}); {
	case err != nil:
		s.problem("%v", err)
	case until.IsZero():
	case time.Until(until) <= 0:
		s.problem("our certificate has expired; routers that enforce signatures cannot reach us")
	case time.Until(until) < notice:
		s.warn("our certificate expires at %s; have a provider renew it", until.Format(time.RFC3339))
	}
}

func (s *Summary) checkInternalRoutes(ctx context.Context, node *proc.Node) {
	strays, _ := bus.Call(ctx, node, schema.StrayLocalPrefs, bus.None{}) // an older decision process cannot tell
	for _, stray := range strays {
		s.warn("neighbor %v sends LOCAL_PREF outside our scheme, such as %d, on %d of its routes; set [bgp] local_pref to the network's values",
			stray.Neighbor, stray.Example, stray.Paths)
	}
	unresolved, _ := bus.Call(ctx, node, schema.UnresolvedNextHops, bus.None{})
	for _, u := range unresolved {
		s.warn("neighbor %v sends next hops to which no connected, static or IGP route leads, such as %v; routes that are not used for that: %d",
			u.Neighbor, u.Example, u.Paths)
	}
}

func (s *Summary) checkStatics(ctx context.Context, node *proc.Node) {
	if unused, _ := bus.Call(ctx, node, schema.UnresolvedStatics, bus.None{}); len(unused) > 0 { // an older rib cannot tell
		s.warn("static routes that are not used, as their via is our own address or has no route: %d, such as %v", len(unused), unused[0])
	}
}

func (s *Summary) checkRejections(rows map[string]int) {
	rejected := 0
	for _, judge := range judges {
		rejected += rows[schema.Rejected(judge).String()]
	}
	if rejected > 0 {
		s.warn("claims that are rejected or reported: %d; see hlpr show rejected", rejected)
	}
}

func (s *Summary) checkSessions(ctx context.Context, node *proc.Node) {
	neighbors, err := Neighbors(ctx, node)
	if err != nil {
		s.problem("%v", err)
	}
	for _, n := range neighbors {
		switch {
		case n.State == bgp.Established.String():
			s.Established++
			if n.Lacks != "" {
				s.warn("neighbor %v (%v) has no %s next hop; give it an other_address", n.Address, n.ASN, n.Lacks)
			}
		case n.LastError == "":
			s.warn("neighbor %v (%v) is %s", n.Address, n.ASN, n.state())
		default:
			s.warn("neighbor %v (%v) is %s: %s", n.Address, n.ASN, n.state(), n.LastError)
		}
	}
}

func (s *Summary) checkGroup(ctx context.Context, node *proc.Node, ours configs.HLP) {
	mates, err := Mates(ctx, node)
	if err != nil {
		s.problem("%v", err)
	}
	for _, m := range mates {
		if !m.InGroup {
			s.warn("router %v is not in our group; until it is, neighbors get an FPV for every route", m.Address)
		} else if m.Flooding != ours.Flooding || m.Threshold != ours.HideThreshold {
			s.warn("router %v has flooding %q and hide_threshold %d, unlike us; the leader's count", m.Address, m.Flooding, m.Threshold)
		}
	}
}

func (s *Summary) checkKernel(ctx context.Context, node *proc.Node) {
	switch k, err := bus.Call(ctx, node, schema.Kernel, bus.None{}); {
	case err != nil:
		s.problem("%v", err)
	case k.Withdrawn:
		s.problem("the router is withdrawn; hlpr withdraw --undo puts it back to work")
	case k.DryRun:
		s.warn("this is a dry run: nothing is written to the kernel")
	case !k.Forwards4 || !k.Forwards6:
		s.warn("the kernel does not forward both families; see net.ipv4.ip_forward and net.ipv6.conf.all.forwarding")
	}
}

// Print writes the summary for a reader.
func (s Summary) Print(w io.Writer) error {
	verdict := "healthy"
	if !s.Healthy {
		verdict = "not healthy"
	}
	_, err := fmt.Fprintf(w, "%v, router ID %v, is %s\nprocesses  %d of %d ready\nsessions   %d of %d established\n"+
		"routes     %d to ASes, %d by BGP, %d in the kernel\nlinks      %d\nconfig     revision %s\n",
		s.ASN, s.ID, verdict, s.Ready, s.Processes, s.Established, s.Sessions, s.Routes, s.BGPRoutes, s.KernelRoutes, s.Links, s.Revision)
	for _, p := range s.Problems {
		fmt.Fprintln(w, "problem   ", p)
	}
	for _, warning := range s.Warnings {
		fmt.Fprintln(w, "warning   ", warning)
	}
	return err
}

// checkProcesses returns the sizes of the tables, and the built-in interfaces that are ready.
// The router can do without a process that the configuration has added, so its absence is only a warning.
func (s *Summary) checkProcesses(members []roster.Member, procs []Proc) (rows map[string]int, ready map[bus.Interface]bool) {
	rows, ready = map[string]int{}, map[bus.Interface]bool{}
	s.Processes = len(members)
	for _, m := range members {
		report := s.warn
		if m.BuiltIn() {
			report = s.problem
		}
		switch at := slices.IndexFunc(procs, func(p Proc) bool { return p.Name == m.Name }); {
		case at < 0:
			report("%s is not running", m.Name)
		case procs[at].State != "ready":
			report("%s is %s", m.Name, procs[at].State)
		default:
			s.Ready++
			ready[m.Offers] = true
			maps.Copy(rows, procs[at].Rows)
		}
	}
	return rows, ready
}
