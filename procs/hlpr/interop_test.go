package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/hlp"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
	"hlpr/procs/internal/show"
)

// A star is a lab with a daemon of another make at its hub, which is the provider of four of our routers.
// Packets between those pass through it.
type star struct {
	*network
	dir   string // of the daemon's files
	kills []func()
}

const (
	hub            = "Hub"
	hubASN hlp.ASN = 64500
)

// A spoke is one of our routers. Of the two ends of its session, exactly one connects.
type spoke struct {
	link      int
	name      string
	asn       hlp.ASN
	transport lab.Family
	passive   bool
}

var (
	dials4   = spoke{0, "Dials4", 4200000001, lab.IPv4, false}
	dials6   = spoke{1, "Dials6", 64497, lab.IPv6, false}
	accepts4 = spoke{2, "Accepts4", 64498, lab.IPv4, true}
	accepts6 = spoke{3, "Accepts6", 4200000002, lab.IPv6, true}
	spokes   = []spoke{dials4, dials6, accepts4, accepts6}

	acrossTheHub = [][2]string{{dials4.name, accepts6.name}, {dials6.name, accepts4.name}, {dials4.name, hub}}
)

// address returns the spoke's address on its link. The hub has the one before.
func (p spoke) address(f lab.Family) netip.Addr {
	if f == lab.IPv4 {
		return netip.MustParseAddr(fmt.Sprint("198.19.0.", 4*p.link+2))
	}
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:ffff:%d::2", p.link))
}

func (p spoke) hubAddress() string { return p.address(p.transport).Prev().String() }

func startStar(t *testing.T, debianPackage string, programs ...string) *star {
	if testing.Short() {
		t.Skip("other daemons are too slow for a short run")
	}
	needPrograms(t, debianPackage, programs...)
	t.Parallel() // most of the time goes to the daemons' timers
	var text string
	for _, p := range spokes {
		text += fmt.Sprintf("[[as]]\nname = %q\nasn = %d\n[[link]]\nprovider = %q\ncustomer = %[1]q\nprotocol = 'bgp'\n", p.name, p.asn, hub)
	}
	g, _, err := topology.Load(testFile(t, "star.toml", text+fmt.Sprintf("[[as]]\nname = %q\nasn = %d\nmanaged = false\n", hub, hubASN)))
	check(t, err)
	s := aroundHub(t, g)
	for _, p := range spokes {
		eventually(t, func() error {
			_, err := show.From(t.Context(), s.RouterDir(s.node(p.name)), show.Neighbors)
			return err
		})
		s.configure(p, asCustomer)
	}
	return s
}

// aroundHub starts a lab that has an unmanaged hub.
func aroundHub(t *testing.T, g *topology.Graph) *star {
	dir, err := os.MkdirTemp("", "hub") // the test's name would make the paths of sockets too long
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	s := &star{network: startNetwork(t, g), dir: dir}
	t.Cleanup(func() {
		if s.killDaemon(); t.Failed() {
			s.showDaemonLogs()
		}
	})
	return s
}

// step runs one of the steps that share a lab. Each builds on the last, so they are no subtests.
func (s *star) step(name string, f func()) {
	s.Helper()
	started := time.Now()
	defer func() { s.Logf("%s: %v", name, time.Since(started).Round(time.Millisecond)) }()
	if f(); s.Failed() {
		s.FailNow()
	}
}

const asCustomer = "asn = 64500\nrelation = 'provider'\n"

// configure reloads a spoke with the given keys for its neighbor, and whatever tables follow them.
func (s *star) configure(p spoke, keys string) {
	s.Helper()
	s.configureAt(p, p.hubAddress(), keys)
}

func (s *star) configureAt(p spoke, address, keys string) {
	s.Helper()
	config, _, _ := strings.Cut(string(lab.RouterConfig(s.Graph, s.node(p.name))), "[[neighbor]]")
	config += fmt.Sprintf("[[neighbor]]\naddress = %q\nprotocol = 'bgp'\npassive = %v\nconnect_retry = '200ms'\n%s", address, p.passive, keys)
	check(s, os.WriteFile(filepath.Join(string(s.RouterDir(s.node(p.name))), "hlpr.toml"), []byte(config), 0o600))
	s.hlpr(p.name, "reload").succeeds(s)
}

func (s *star) awaitSession(p spoke, what string, holds func(show.Neighbor) bool) (session show.Neighbor) {
	s.Helper()
	eventually(s, func() error {
		neighbors, err := show.From(s.Context(), s.RouterDir(s.node(p.name)), show.Neighbors)
		if err != nil || len(neighbors) != 1 || !holds(neighbors[0]) {
			return errors.Join(fmt.Errorf("the session of %s is not %s: %+v", p.name, what, neighbors), err)
		}
		session = neighbors[0]
		return nil
	})
	return session
}

func (s *star) awaitSynced(p spoke) show.Neighbor {
	s.Helper()
	return s.awaitSession(p, "synced, without faults", func(n show.Neighbor) bool { return n.Synced && !n.Stale && n.Faults == 0 })
}

func (s *star) awaitLog(p spoke, parts ...string) {
	s.Helper()
	eventually(s, func() error { return contains(s.RouterLog(s.node(p.name)), parts...) })
}

// awaitRoute waits until a spoke has heard of a prefix with the given path, and returns the attributes as JSON.
func (s *star) awaitRoute(p spoke, prefix netip.Prefix, path ...hlp.ASN) (attributes string) {
	s.Helper()
	want := strings.Trim(fmt.Sprintf("%d", path), "[]")
	eventually(s, func() error {
		routes, err := show.From(s.Context(), s.RouterDir(s.node(p.name)), show.BGPRoutes)
		at := slices.IndexFunc(routes, func(r show.BGPRoute) bool {
			return r.Prefix == prefix && r.Best && r.Attributes.Path().String() == want
		})
		if at < 0 {
			return errors.Join(fmt.Errorf("%s lacks %v with the path [%s]: %v", p.name, prefix, want, routes), err)
		}
		attributes = routes[at].Attributes.String()
		return nil
	})
	return attributes
}

// awaitPaths waits until a spoke has the routes of the hub and of the other spokes, and they have its own.
func (s *star) awaitPaths(p spoke) {
	s.Helper()
	s.awaitSynced(p)
	for _, f := range lab.Families {
		s.awaitRoute(p, lab.Prefix(s.node(hub), f), hubASN)
		for _, other := range spokes {
			if other != p {
				s.awaitRoute(p, lab.Prefix(s.node(other.name), f), hubASN, other.asn)
				s.awaitRoute(other, lab.Prefix(s.node(p.name), f), hubASN, p.asn)
			}
		}
	}
}

// awaitDelivery waits for the hub's kernel before it sends packets, since each that is lost takes seconds.
func (s *star) awaitDelivery(from, to spoke) {
	s.Helper()
	for _, p := range []spoke{from, to} {
		s.awaitWay(hub, p.name, "to-"+p.name)
	}
	s.awaitWay(to.name, from.name, "to-"+hub)
	s.awaitPackets(from.name, to.name, 2)
	s.awaitPackets(from.name, hub, 1)
}

// flush sends a new prefix through the hub. Whatever the hub was going to withdraw, it has when that arrives.
func (s *star) flush(from spoke) {
	s.Helper()
	as := &s.Graph.ASes[s.node(from.name)]
	marker := netip.MustParsePrefix(fmt.Sprintf("2001:db8:f%x%02x::/48", from.link, len(as.Prefixes)))
	as.Prefixes = append(as.Prefixes, marker)
	s.configure(from, asCustomer)
	for _, p := range spokes {
		if p != from {
			s.awaitRoute(p, marker, hubASN, from.asn)
		}
	}
}

// exchangeAndRestart is what every daemon goes through.
func (s *star) exchangeAndRestart(d daemon) {
	s.step("routes and packets of both families, over both transports, whoever connects", func() {
		for _, p := range spokes {
			s.awaitPaths(p)
		}
		d.awaitKernel()
		s.awaitDelivery(dials4, accepts6)
		s.awaitDelivery(dials6, accepts4)
	})
	s.step("our restart loses no packet", func() {
		s.underTraffic(acrossTheHub, func() {
			killProcess(s, s.RouterDir(s.node(dials4.name)), "session")
			killProcess(s, s.RouterDir(s.node(dials6.name)), "session")
			for _, p := range []spoke{dials4, dials6} {
				s.awaitPaths(p)
				s.flush(p)
			}
		})
	})
	s.step("its restart loses no packet", func() {
		s.underTraffic(acrossTheHub, func() {
			s.killDaemon()
			for _, p := range spokes {
				s.awaitSession(p, "down with its routes kept", func(n show.Neighbor) bool { return n.Stale && !n.Synced && n.Prefixes >= 2*len(spokes) })
			}
			d.start(true)
			for _, p := range spokes {
				s.awaitPaths(p)
			}
			s.flush(dials4)
		})
	})
}

// refuseRole starts a daemon while a spoke's keys do not fit its role, and then puts them right.
func (s *star) refuseRole(d daemon, keys, complaint string) {
	s.step("a role that does not fit is refused", func() {
		s.configure(dials4, keys)
		d.start(false)
		s.awaitLog(dials4, complaint)
		if log := s.RouterLog(s.node(dials4.name)); strings.Contains(log, "session established") {
			s.Error("the session came up all the same")
		}
		s.configure(dials4, asCustomer)
	})
}

const asPeer = "asn = 64500\nrelation = 'peer'\n"

// Most of this test is idle: GoBGP waits five to ten seconds before it connects.
func TestGoBGPInteroperates(t *testing.T) {
	s := startStar(t, "gobgpd", "gobgpd", "gobgp", "ip")
	s.refuseRole(gobgp{s}, asCustomer+"roles = 'required'\n", "states no role") // it has no roles
	s.exchangeAndRestart(gobgp{s})
}

func TestFRRInteroperates(t *testing.T) {
	if users, _ := os.ReadFile("/proc/self/uid_map"); !testing.Short() && contains(string(users), "0 0 4294967295") != nil {
		testenv.Skip(t, "this test needs root: FRR changes its group, which a user namespace does not allow")
	}
	s := startStar(t, "frr", frrPrograms+"zebra", frrPrograms+"bgpd")
	s.refuseRole(frr{s}, asPeer, "has the role of peer, but AS64500 that of provider")
	s.exchangeAndRestart(frr{s})
}

func TestBIRDInteroperates(t *testing.T) {
	s := startStar(t, "bird2", "bird", "birdc", "ip")
	b := &bird{s, map[string]string{}}
	s.refuseRole(b, asPeer, "has the role of peer, but AS64500 that of provider")
	s.exchangeAndRestart(b)
	s.step("communities", b.exchangeCommunities)
	s.step("route refresh", b.refreshRoutes)
	s.step("shutdown messages", b.exchangeShutdownMessages)
	s.step("TCP-MD5 and GTSM", b.protectSessions)
	s.step("two-octet AS numbers", b.speakTwoOctets)
	s.step("only link-local addresses", b.speakOverLinkLocal)
	s.step("internal BGP", b.speakInternally)
}

func (b *bird) exchangeCommunities() {
	check(b, contains(b.awaitRoute(dials4, lab.Prefix(b.node(hub), lab.IPv4), hubASN), `"64500:7"`, `"64500:8:4200000009"`))
	b.configure(dials4, asCustomer+"[[export]]\nadd_communities = ['64496:1', '4200000001:2:3']\n")
	for _, f := range lab.Families {
		b.await(fmt.Sprint("show route all ", lab.Prefix(b.node(dials4.name), f)), "BGP.community: (64496,1)", "BGP.large_community: (4200000001, 2, 3)")
	}
}

func (b *bird) refreshRoutes() {
	before := b.awaitSynced(accepts4)
	b.hlpr(accepts4.name, "neighbor", "refresh", accepts4.hubAddress()).succeeds(b)
	b.ask("reload in " + accepts4.name)
	b.awaitSession(accepts4, "refreshed both ways without a reset", func(n show.Neighbor) bool {
		return n.Received.Routes >= before.Received.Routes+before.Prefixes && n.Sent.Routes == before.Sent.Routes+2 && n.Flaps == before.Flaps
	})
}

func (b *bird) exchangeShutdownMessages() {
	b.hlpr(dials4.name, "neighbor", "disable", dials4.hubAddress(), "--message", "new optics, zurück um 9").succeeds(b)
	b.await("show protocols all "+dials4.name, "Administrative shutdown", "new optics, zurück um 9")
	b.awaitWay(hub, dials4.name, "")
	b.hlpr(dials4.name, "neighbor", "enable", dials4.hubAddress()).succeeds(b)

	b.ask("disable " + dials6.name + ` "moving racks"`)
	b.awaitSession(dials6, "shut down", func(n show.Neighbor) bool { return n.Prefixes == 0 })
	b.awaitLog(dials6, "moving racks")
	b.ask("enable " + dials6.name)
	b.awaitDelivery(dials4, dials6)
}

// awaitDrop waits until a node's kernel has dropped a segment for the reason that one of its counters names.
func (s *star) awaitDrop(node, counter string) {
	s.Helper()
	eventually(s, func() error {
		lines := strings.Split(s.run(node, "cat", "/proc/net/netstat").succeeds(s), "\n")
		if at := slices.Index(strings.Fields(lines[0]), counter); at < 0 || strings.Fields(lines[1])[at] == "0" {
			return fmt.Errorf("%s counts no %s", node, counter)
		}
		return nil
	})
}

func (b *bird) protectSessions() {
	protected := asCustomer + fmt.Sprintf("ttl_security = true\npassword_file = %q\n", b.write("password", "open sesame\n"))
	for _, p := range spokes {
		b.configure(p, protected)
	}
	for _, wrong := range []struct {
		spoke                    spoke
		session, dropAt, counter string
	}{
		{dials4, `password "other"; ttl security;`, hub, "TCPMD5Failure"},
		{accepts6, `password "other"; ttl security;`, accepts6.name, "TCPMD5Failure"},
		{dials6, `password "open sesame";`, dials6.name, "TCPMinTTLDrop"},
		{accepts4, `password "open sesame";`, accepts4.name, "TCPMinTTLDrop"},
	} {
		b.setSession(wrong.spoke, b.plainSession(wrong.spoke)+wrong.session)
		b.awaitDrop(wrong.dropAt, wrong.counter)
		b.awaitSession(wrong.spoke, "kept down", func(n show.Neighbor) bool { return !n.Synced && n.Flaps == 0 && n.Prefixes == 0 })
	}
	for _, p := range spokes {
		b.setSession(p, b.plainSession(p)+`password "open sesame"; ttl security;`)
	}
	// GTSM has dropped the end of that connection too, which would wait for minutes for an OPEN.
	b.hlpr(dials6.name, "neighbor", "reset", dials6.hubAddress()).succeeds(b)
	for _, p := range spokes {
		b.awaitPaths(p)
	}
}

func (b *bird) speakTwoOctets() {
	b.setSession(dials6, b.plainSession(dials6)+"enable as4 off;")
	b.configure(dials6, asCustomer)
	b.awaitPaths(dials6) // which has four-octet numbers
	if _, session, found := strings.Cut(b.ask("show protocols all "+dials6.name), "Session:"); !found || strings.Contains(session, "AS4") {
		b.Errorf("BIRD's session is: %s", session)
	}
}

func (b *bird) speakOverLinkLocal() {
	for _, end := range [][3]string{{hub, dials6.name, "fe80::1/64"}, {dials6.name, hub, "fe80::2/64"}} {
		b.run(end[0], "ip", "address", "flush", "dev", "to-"+end[1]).succeeds(b)
		b.run(end[0], "ip", "address", "add", end[2], "dev", "to-"+end[1]).succeeds(b)
	}
	b.setSession(dials6, fmt.Sprintf(`local fe80::1 as %d; neighbor fe80::2 as %d; interface "to-%s"; ipv4 { extended next hop; };`, hubASN, dials6.asn, dials6.name))
	b.configureAt(dials6, "fe80::1%to-"+hub, asCustomer)
	b.awaitPaths(dials6)
	b.await(fmt.Sprint("show route ", lab.Prefix(b.node(dials6.name), lab.IPv4)), "via fe80::2")
	b.awaitDelivery(dials6, accepts4)
}

func (b *bird) speakInternally() {
	p := dials4
	b.setSession(p, fmt.Sprintf("local as %d; neighbor %v as %[1]d; direct;", p.asn, p.address(p.transport)))
	b.configure(p, fmt.Sprintf("asn = %d\nrelation = 'internal'\n", p.asn))
	for _, f := range lab.Families {
		b.awaitRoute(p, lab.Prefix(b.node(hub), f))
		b.awaitRoute(p, lab.Prefix(b.node(accepts4.name), f), accepts4.asn)
		b.awaitRoute(accepts4, lab.Prefix(b.node(p.name), f), hubASN)
	}
	b.awaitDelivery(p, accepts4)
}
