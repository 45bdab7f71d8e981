package release

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"

	"hlpr/internal/e2e/rig"
	"hlpr/ipc"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// The router under test is Hub. It has neighbors of four kinds, which all run today's hlpr: P over external BGP,
// C over HLP, and Edge over internal BGP and iHLP. Through Edge it reaches Q, by BGP, and K, by HLP.
const neighborhood = `
as = [
  { name = "Hub", router_of = "X", managed = false, default_route = true },
  { name = "Edge", router_of = "X", default_route = true },
  { name = "P" }, { name = "Q" }, { name = "C" }, { name = "K" },
]
link = [
  { internal = ["Hub", "Edge"] },
  { provider = "P", customer = "Hub", protocol = "bgp" },
  { provider = "Q", customer = "Edge", protocol = "bgp" },
  { provider = "Hub", customer = "C" },
  { provider = "Edge", customer = "K" },
]`

// optionalProcesses has Hub run web, rpki and probe too. The probe's target is P.
const optionalProcesses = `
[web]
[rpki]
file = %q
[probe]
targets = ["198.18.3.1"]
interval = "200ms"
window = 3
max_loss = 99
`

// validated is a validator's file, which speaks of nothing that is announced.
const validated = `{"roas": [{"asn": 0, "prefix": "198.18.200.0/24", "maxLength": 24}], "aspas": [{"customer_asid": 64999, "providers": [1]}]}`

// throughHub lists pairs whose packets take Hub's routes of each protocol.
var throughHub = [][2]string{{"C", "P"}, {"C", "Q"}, {"C", "K"}, {"K", "P"}}

// A site is the neighborhood, and the executable that is installed on Hub.
type site struct {
	*rig.Star
	dir ipc.Dir // of Hub
}

// startSite starts Hub from a program, with more at the end of its configuration.
func startSite(t *testing.T, program rig.Program, more string) *site {
	g, err := topology.Parse("neighborhood", neighborhood)
	check(t, err)
	s := &site{Star: rig.AroundHub(t, g)}
	s.dir = s.RouterDir(s.Node(rig.Hub))
	s.configure(more)
	s.install(program)
	s.start()
	return s
}

// configure writes Hub's file.
func (s *site) configure(more string) {
	vrps := s.Write("vrps.json", validated)
	s.Write("hlpr.toml", string(lab.RouterConfig(s.Graph, s.Node(rig.Hub)))+fmt.Sprintf(optionalProcesses, vrps)+more)
}

// install replaces Hub's executable at one stroke, as a package manager does.
func (s *site) install(program rig.Program) {
	text, err := os.ReadFile(program.Path(s))
	check(s, err)
	syscall.ForkLock.RLock() // a child that inherited the open file would keep it from being executed
	err = os.WriteFile(s.Path("next"), text, 0o700)
	syscall.ForkLock.RUnlock()
	check(s, cmp.Or(err, os.Rename(s.Path("next"), s.Path("hlpr"))))
}

func (s *site) start() {
	s.Helper()
	s.Spawn("hlpr", s.Path("hlpr"), "run", "--config", s.Path("hlpr.toml"), "--dir", string(s.dir))
	s.awaitHealthy(rig.Today)
	for _, pair := range throughHub {
		links := map[string]int{"CP": 2, "CQ": 3, "CK": 3, "KP": 3}[pair[0]+pair[1]]
		s.AwaitPackets(pair[0], pair[1], links)
	}
	s.AwaitSettled()
}

// ask runs a program's command against Hub.
func (s *site) ask(program rig.Program, command string) rig.Result {
	return program.Run(append(strings.Fields(command), "--dir", string(s.dir))...)
}

func (s *site) awaitHealthy(asker rig.Program) {
	s.Helper()
	eventually(s, func() error {
		status := s.ask(asker, "status")
		return rig.Contains(status.Stdout+status.Stderr, "is healthy", "4 of 4 established")
	})
}

// checkRoutesFlow has an AS behind each of Hub's sessions announce a prefix and withdraw it, and sees Hub install and pass on both.
func (s *site) checkRoutesFlow() {
	s.Helper()
	for _, announced := range []bool{true, false} {
		origins := []struct{ name, prefix, link, listener string }{
			{"P", "198.18.101.0/24", "to-P", "Edge"}, {"Q", "2001:db8:102::/48", "to-Edge", ""},
			{"C", "198.18.103.0/24", "to-C", "P"}, {"K", "2001:db8:104::/48", "to-Edge", "P"},
		}
		for _, o := range origins {
			as := &s.Graph.ASes[s.Node(o.name)]
			as.Prefixes = nil
			if announced {
				as.Prefixes = []netip.Prefix{netip.MustParsePrefix(o.prefix)}
			}
			s.Reload(o.name)
		}
		for _, o := range origins {
			s.awaitKernel(rig.Hub, o.prefix, o.link, announced)
			if o.listener != "" {
				s.awaitKernel(o.listener, o.prefix, "to-Hub", announced)
			}
		}
	}
}

func (s *site) awaitKernel(router, prefix, link string, present bool) {
	s.Helper()
	eventually(s, func() error {
		answer, err := ipc.CallOnce(s.Context(), s.RouterDir(s.Node(router)), ipc.AskKernel, netip.MustParsePrefix(prefix).Addr())
		if err == nil && (answer.Interface == link) != present {
			err = fmt.Errorf("the kernel of %s has %+v for %s; a route over %s is wanted: %v", router, answer, prefix, link, present)
		}
		return err
	})
}
