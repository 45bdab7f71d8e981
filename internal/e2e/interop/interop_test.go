package interop_test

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
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/internal/testenv"
	"hlpr/lab"
	"hlpr/lab/topology"
)

func startStar(t *testing.T, debianPackage string, programs ...string) *rig.Star {
	rig.NeedPrograms(t, debianPackage, programs...)
	t.Parallel() // most of the time goes to the daemons' timers
	var text string
	for _, p := range rig.Spokes {
		text += fmt.Sprintf("[[as]]\nname = %q\nasn = %d\n[[link]]\nprovider = %q\ncustomer = %[1]q\nprotocol = 'bgp'\n", p.Name, p.ASN, rig.Hub)
	}
	g, _, err := topology.Load(testFile(t, "star.toml", text+fmt.Sprintf("[[as]]\nname = %q\nasn = %d\nmanaged = false\n", rig.Hub, rig.HubASN)))
	check(t, err)
	s := rig.AroundHub(t, g)
	for _, p := range rig.Spokes {
		eventually(t, func() error {
			_, err := show.From(t.Context(), s.RouterDir(s.Node(p.Name)), show.Neighbors)
			return err
		})
		configure(s, p, asCustomer)
	}
	return s
}

// step runs one of the steps that share a lab. Each builds on the last, so they are no subtests.
func step(s *rig.Star, name string, f func()) {
	s.Helper()
	started := time.Now()
	defer func() { s.Logf("%s: %v", name, time.Since(started).Round(time.Millisecond)) }()
	f()
	if s.Failed() {
		s.FailNow()
	}
}

const asCustomer = "asn = 64500\nrelation = 'provider'\n"

// configure reloads a spoke with the given keys for its neighbor, and whatever tables follow them.
func configure(s *rig.Star, p rig.Spoke, keys string) {
	s.Helper()
	configureAt(s, p, p.HubAddress(), keys)
}

func configureAt(s *rig.Star, p rig.Spoke, address, keys string) {
	s.Helper()
	config, _, _ := strings.Cut(string(lab.RouterConfig(s.Graph, s.Node(p.Name))), "[[neighbor]]")
	config += fmt.Sprintf("[[neighbor]]\naddress = %q\nprotocol = 'bgp'\npassive = %v\nconnect_retry = '200ms'\n%s", address, p.Passive, keys)
	check(s, os.WriteFile(filepath.Join(string(s.RouterDir(s.Node(p.Name))), "hlpr.toml"), []byte(config), 0o600))
	s.Hlpr(p.Name, "reload").Succeeds(s)
}

func awaitSession(s *rig.Star, p rig.Spoke, what string, holds func(show.Neighbor) bool) (session show.Neighbor) {
	s.Helper()
	eventually(s, func() error {
		neighbors, err := show.From(s.Context(), s.RouterDir(s.Node(p.Name)), show.Neighbors)
		if err != nil || len(neighbors) != 1 || !holds(neighbors[0]) {
			return errors.Join(fmt.Errorf("the session of %s is not %s: %+v", p.Name, what, neighbors), err)
		}
		session = neighbors[0]
		return nil
	})
	return session
}

func awaitSynced(s *rig.Star, p rig.Spoke) show.Neighbor {
	s.Helper()
	return awaitSession(s, p, "synced, without faults", func(n show.Neighbor) bool { return n.Synced && !n.Stale && n.Faults == 0 })
}

func awaitLog(s *rig.Star, p rig.Spoke, parts ...string) {
	s.Helper()
	eventually(s, func() error { return rig.Contains(s.RouterLog(s.Node(p.Name)), parts...) })
}

// awaitRoute waits until a spoke has heard of a prefix with the given path, and returns the attributes as JSON.
func awaitRoute(s *rig.Star, p rig.Spoke, prefix netip.Prefix, path ...hlp.ASN) (attributes string) {
	s.Helper()
	want := strings.Trim(fmt.Sprintf("%d", path), "[]")
	eventually(s, func() error {
		routes, err := show.From(s.Context(), s.RouterDir(s.Node(p.Name)), show.BGPRoutes)
		at := slices.IndexFunc(routes, func(r show.BGPRoute) bool {
			return r.Prefix == prefix && r.Best && r.Attributes.Path().String() == want
		})
		if at < 0 {
			return errors.Join(fmt.Errorf("%s lacks %v with the path [%s]: %v", p.Name, prefix, want, routes), err)
		}
		attributes = routes[at].Attributes.String()
		return nil
	})
	return attributes
}

// awaitPaths waits until a spoke has the routes of the hub and of the other spokes, and they have its own.
func awaitPaths(s *rig.Star, p rig.Spoke) {
	s.Helper()
	awaitSynced(s, p)
	for _, f := range lab.Families {
		awaitRoute(s, p, lab.Prefix(s.Node(rig.Hub), f), rig.HubASN)
		for _, other := range rig.Spokes {
			if other != p {
				awaitRoute(s, p, lab.Prefix(s.Node(other.Name), f), rig.HubASN, other.ASN)
				awaitRoute(s, other, lab.Prefix(s.Node(p.Name), f), rig.HubASN, p.ASN)
			}
		}
	}
}

// awaitDelivery waits for the hub's kernel before it sends packets, since each that is lost takes seconds.
func awaitDelivery(s *rig.Star, from, to rig.Spoke) {
	s.Helper()
	for _, p := range []rig.Spoke{from, to} {
		s.AwaitWay(rig.Hub, p.Name, "to-"+p.Name)
	}
	s.AwaitWay(to.Name, from.Name, "to-"+rig.Hub)
	s.AwaitPackets(from.Name, to.Name, 2)
	s.AwaitPackets(from.Name, rig.Hub, 1)
}

// flush sends a new prefix through the hub. Whatever the hub was going to withdraw, it has when that arrives.
func flush(s *rig.Star, from rig.Spoke) {
	s.Helper()
	as := &s.Graph.ASes[s.Node(from.Name)]
	marker := netip.MustParsePrefix(fmt.Sprintf("2001:db8:f%x%02x::/48", from.Link, len(as.Prefixes)))
	as.Prefixes = append(as.Prefixes, marker)
	configure(s, from, asCustomer)
	for _, p := range rig.Spokes {
		if p != from {
			awaitRoute(s, p, marker, rig.HubASN, from.ASN)
		}
	}
}

// exchangeAndRestart is what every daemon goes through.
func exchangeAndRestart(s *rig.Star, d rig.Daemon) {
	step(s, "routes and packets of both families, over both transports, whoever connects", func() {
		for _, p := range rig.Spokes {
			awaitPaths(s, p)
		}
		d.AwaitKernel()
		awaitDelivery(s, rig.Dials4, rig.Accepts6)
		awaitDelivery(s, rig.Dials6, rig.Accepts4)
	})
	step(s, "our restart loses no packet", func() {
		s.UnderTraffic(rig.AcrossTheHub, func() {
			rig.KillProcess(s, s.RouterDir(s.Node(rig.Dials4.Name)), "session")
			rig.KillProcess(s, s.RouterDir(s.Node(rig.Dials6.Name)), "session")
			for _, p := range []rig.Spoke{rig.Dials4, rig.Dials6} {
				awaitPaths(s, p)
				flush(s, p)
			}
		})
	})
	step(s, "its restart loses no packet", func() {
		s.UnderTraffic(rig.AcrossTheHub, func() {
			s.KillDaemon()
			for _, p := range rig.Spokes {
				awaitSession(s, p, "down with its routes kept", func(n show.Neighbor) bool { return n.Stale && !n.Synced && n.Prefixes >= 2*len(rig.Spokes) })
			}
			d.Start(true)
			for _, p := range rig.Spokes {
				awaitPaths(s, p)
			}
			flush(s, rig.Dials4)
		})
	})
}

// refuseRole starts a daemon while a spoke's keys do not fit its role, and then puts them right.
func refuseRole(s *rig.Star, d rig.Daemon, keys, complaint string) {
	step(s, "a role that does not fit is refused", func() {
		configure(s, rig.Dials4, keys)
		d.Start(false)
		awaitLog(s, rig.Dials4, complaint)
		if log := s.RouterLog(s.Node(rig.Dials4.Name)); strings.Contains(log, "session established") {
			s.Error("the session came up all the same")
		}
		configure(s, rig.Dials4, asCustomer)
	})
}

const asPeer = "asn = 64500\nrelation = 'peer'\n"

// Most of this test is idle: GoBGP waits five to ten seconds before it connects.
func TestGoBGPInteroperates(t *testing.T) {
	testenv.Long(t)
	s := startStar(t, "gobgpd", "gobgpd", "gobgp", "ip")
	refuseRole(s, rig.GoBGP{Star: s}, asCustomer+"roles = 'required'\n", "states no role") // it has no roles
	exchangeAndRestart(s, rig.GoBGP{Star: s})
}

func TestFRRInteroperates(t *testing.T) {
	testenv.Long(t)
	if users, _ := os.ReadFile("/proc/self/uid_map"); rig.Contains(string(users), "0 0 4294967295") != nil {
		testenv.Skip(t, "this test needs root: FRR changes its group, which a user namespace does not allow")
	}
	s := startStar(t, "frr", rig.FRRPrograms+"zebra", rig.FRRPrograms+"bgpd")
	refuseRole(s, rig.FRR{Star: s}, asPeer, "has the role of peer, but AS64500 that of provider")
	exchangeAndRestart(s, rig.FRR{Star: s})
}

func TestBIRDInteroperates(t *testing.T) {
	s := startStar(t, "bird2", "bird", "birdc", "ip")
	b := rig.NewBIRD(s)
	refuseRole(s, b, asPeer, "has the role of peer, but AS64500 that of provider")
	exchangeAndRestart(s, b)
	step(s, "communities", func() { exchangeCommunities(b) })
	step(s, "route refresh", func() { refreshRoutes(b) })
	step(s, "shutdown messages", func() { exchangeShutdownMessages(b) })
	step(s, "TCP-MD5 and GTSM", func() { protectSessions(b) })
	step(s, "two-octet AS numbers", func() { speakTwoOctets(b) })
	step(s, "only link-local addresses", func() { speakOverLinkLocal(b) })
	step(s, "internal BGP", func() { speakInternally(b) })
}

func exchangeCommunities(b *rig.BIRD) {
	check(b, rig.Contains(awaitRoute(b.Star, rig.Dials4, lab.Prefix(b.Node(rig.Hub), lab.IPv4), rig.HubASN), `"64500:7"`, `"64500:8:4200000009"`))
	configure(b.Star, rig.Dials4, asCustomer+"[[export]]\nadd_communities = ['64496:1', '4200000001:2:3']\n")
	for _, f := range lab.Families {
		b.Await(fmt.Sprint("show route all ", lab.Prefix(b.Node(rig.Dials4.Name), f)), "BGP.community: (64496,1)", "BGP.large_community: (4200000001, 2, 3)")
	}
}

func refreshRoutes(b *rig.BIRD) {
	before := awaitSynced(b.Star, rig.Accepts4)
	b.Hlpr(rig.Accepts4.Name, "neighbor", "refresh", rig.Accepts4.HubAddress()).Succeeds(b)
	b.Ask("reload in " + rig.Accepts4.Name)
	awaitSession(b.Star, rig.Accepts4, "refreshed both ways without a reset", func(n show.Neighbor) bool {
		return n.Received.Routes >= before.Received.Routes+before.Prefixes && n.Sent.Routes == before.Sent.Routes+2 && n.Flaps == before.Flaps
	})
}

func exchangeShutdownMessages(b *rig.BIRD) {
	b.Hlpr(rig.Dials4.Name, "neighbor", "disable", rig.Dials4.HubAddress(), "--message", "new optics, zurück um 9").Succeeds(b)
	b.Await("show protocols all "+rig.Dials4.Name, "Administrative shutdown", "new optics, zurück um 9")
	b.AwaitWay(rig.Hub, rig.Dials4.Name, "")
	b.Hlpr(rig.Dials4.Name, "neighbor", "enable", rig.Dials4.HubAddress()).Succeeds(b)

	b.Ask("disable " + rig.Dials6.Name + ` "moving racks"`)
	awaitSession(b.Star, rig.Dials6, "shut down", func(n show.Neighbor) bool { return n.Prefixes == 0 })
	awaitLog(b.Star, rig.Dials6, "moving racks")
	b.Ask("enable " + rig.Dials6.Name)
	awaitDelivery(b.Star, rig.Dials4, rig.Dials6)
}

// awaitDrop waits until a node's kernel has dropped a segment for the reason that one of its counters names.
func awaitDrop(s *rig.Star, node, counter string) {
	s.Helper()
	eventually(s, func() error {
		lines := strings.Split(s.Run(node, "cat", "/proc/net/netstat").Succeeds(s), "\n")
		if at := slices.Index(strings.Fields(lines[0]), counter); at < 0 || strings.Fields(lines[1])[at] == "0" {
			return fmt.Errorf("%s counts no %s", node, counter)
		}
		return nil
	})
}

func protectSessions(b *rig.BIRD) {
	protected := asCustomer + fmt.Sprintf("ttl_security = true\npassword_file = %q\n", b.Write("password", "open sesame\n"))
	for _, p := range rig.Spokes {
		configure(b.Star, p, protected)
	}
	for _, wrong := range []struct {
		spoke                    rig.Spoke
		session, dropAt, counter string
	}{
		{rig.Dials4, `password "other"; ttl security;`, rig.Hub, "TCPMD5Failure"},
		{rig.Accepts6, `password "other"; ttl security;`, rig.Accepts6.Name, "TCPMD5Failure"},
		{rig.Dials6, `password "open sesame";`, rig.Dials6.Name, "TCPMinTTLDrop"},
		{rig.Accepts4, `password "open sesame";`, rig.Accepts4.Name, "TCPMinTTLDrop"},
	} {
		b.SetSession(wrong.spoke, b.PlainSession(wrong.spoke)+wrong.session)
		awaitDrop(b.Star, wrong.dropAt, wrong.counter)
		awaitSession(b.Star, wrong.spoke, "kept down", func(n show.Neighbor) bool { return !n.Synced && n.Flaps == 0 && n.Prefixes == 0 })
	}
	for _, p := range rig.Spokes {
		b.SetSession(p, b.PlainSession(p)+`password "open sesame"; ttl security;`)
	}
	// GTSM has dropped the end of that connection too, which would wait for minutes for an OPEN.
	b.Hlpr(rig.Dials6.Name, "neighbor", "reset", rig.Dials6.HubAddress()).Succeeds(b)
	for _, p := range rig.Spokes {
		awaitPaths(b.Star, p)
	}
}

func speakTwoOctets(b *rig.BIRD) {
	b.SetSession(rig.Dials6, b.PlainSession(rig.Dials6)+"enable as4 off;")
	configure(b.Star, rig.Dials6, asCustomer)
	awaitPaths(b.Star, rig.Dials6) // which has four-octet numbers
	if _, session, found := strings.Cut(b.Ask("show protocols all "+rig.Dials6.Name), "Session:"); !found || strings.Contains(session, "AS4") {
		b.Errorf("BIRD's session is: %s", session)
	}
}

func speakOverLinkLocal(b *rig.BIRD) {
	for _, end := range [][3]string{{rig.Hub, rig.Dials6.Name, "fe80::1/64"}, {rig.Dials6.Name, rig.Hub, "fe80::2/64"}} {
		b.Run(end[0], "ip", "address", "flush", "dev", "to-"+end[1]).Succeeds(b)
		b.Run(end[0], "ip", "address", "add", end[2], "dev", "to-"+end[1]).Succeeds(b)
	}
	b.SetSession(rig.Dials6, fmt.Sprintf(`local fe80::1 as %d; neighbor fe80::2 as %d; interface "to-%s"; ipv4 { extended next hop; };`, rig.HubASN, rig.Dials6.ASN, rig.Dials6.Name))
	configureAt(b.Star, rig.Dials6, "fe80::1%to-"+rig.Hub, asCustomer)
	awaitPaths(b.Star, rig.Dials6)
	b.Await(fmt.Sprint("show route ", lab.Prefix(b.Node(rig.Dials6.Name), lab.IPv4)), "via fe80::2")
	awaitDelivery(b.Star, rig.Dials6, rig.Accepts4)
}

func speakInternally(b *rig.BIRD) {
	p := rig.Dials4
	b.SetSession(p, fmt.Sprintf("local as %d; neighbor %v as %[1]d; direct;", p.ASN, p.Address(p.Transport)))
	configure(b.Star, p, fmt.Sprintf("asn = %d\nrelation = 'internal'\n", p.ASN))
	for _, f := range lab.Families {
		awaitRoute(b.Star, p, lab.Prefix(b.Node(rig.Hub), f))
		awaitRoute(b.Star, p, lab.Prefix(b.Node(rig.Accepts4.Name), f), rig.Accepts4.ASN)
		awaitRoute(b.Star, rig.Accepts4, lab.Prefix(b.Node(p.Name), f), rig.HubASN)
	}
	awaitDelivery(b.Star, p, rig.Accepts4)
}
