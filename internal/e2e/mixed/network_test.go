package mixed_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/lab/namespace"
)

// A network is the router under test, H, and all around it. The reflector and the edge are BIRD. They share AS64500 with H,
// and OSPF, which another BIRD runs beside H. Since H is between them, a packet that it sent to the reflector would come back.
//
//	transit1   transit2
//	        \ /
//	reflector--H--edge--D        D is the edge's customer
//	        / | \
//	      C1  C2  exchange       C1 and C2 are hlpr, and speak HLP
type network struct {
	*rig.Router
	dump            dump
	exchange        *namespace.Namespace
	transits, peers []*speaker
	hosts           map[string]*host
	sessionsLost    int // how often the transits and peers have had reason to connect again
}

// H's links, numbered as in package rig. Each is called uplink at its other end.
const (
	transit1Link = 1 + iota
	transit2Link
	exchangeLink
	customer1Link
	customer2Link
	reflectorLink
	edgeLink
	farLink // from the edge to D

	uplink = "uplink"
)

// The nth site has 198.18.n.0/24 and 2001:db8:n::/48.
const (
	ourSite       = 0
	customer1Site = 10
	customer2Site = 20
	edgeSite      = 30 // an aggregate that the edge originates
	farSite       = 40
	peerSite      = 50
	transit1Site  = 101
	transit2Site  = 102
)

// The last bytes of the routers' loopback addresses, in our site.
const (
	ourLoopback = 1 + iota
	reflectorLoopback
	edgeLoopback
)

// The values of LOCAL_PREF in this AS.
const (
	customerPref = 200
	peerPref     = 150
	providerPref = 100
)

func labPrefix(site int) netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf("198.18.%d.0/24", site))
}

func sitePrefixes(sites ...int) (prefixes []netip.Prefix) {
	for _, site := range sites {
		prefixes = append(prefixes, labPrefix(site), netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/48", site)))
	}
	return prefixes
}

func siteAddresses(site, last int) [2]netip.Addr {
	return [2]netip.Addr{
		netip.MustParseAddr(fmt.Sprintf("198.18.%d.%d", site, last)), netip.MustParseAddr(fmt.Sprintf("2001:db8:%d::%d", site, last)),
	}
}

// exported is all that transits and peers may hear.
var exported = sitePrefixes(ourSite, customer1Site, customer2Site, edgeSite, farSite)

func startNetwork(t *testing.T, d dump) *network {
	n := &network{Router: rig.NewRouter(t, 0), dump: d, hosts: map[string]*host{}}
	loopbacks := siteAddresses(ourSite, ourLoopback)
	addAddresses(t, n.Inside, "lo", loopbacks[:]...)
	config := fmt.Sprintf(ourConfig, customerPref, peerPref, providerPref)
	for _, link := range []int{customer1Link, customer2Link} {
		n.startCustomer(link)
		config += rig.NeighborOn(link, hlp.Customer)
	}
	n.startBIRDs()
	n.addTransits()
	n.addPeers()
	for _, s := range n.speakers() {
		config += fmt.Sprintf("[[neighbor]]\naddress = %q\nasn = %d\nrelation = %q\nprotocol = 'bgp'\npassive = true\n", s.Local, s.ASN, s.Relation)
	}
	n.Start(config)
	for _, s := range n.speakers() {
		s.start()
	}
	return n
}

const ourConfig = `
[router]
asn = 64500
id = "198.18.0.1"
prefixes = ["198.18.0.0/24", "2001:db8::/48"]

[hlp]
default_route = true

[bgp]
local_pref = { customer = %d, peer = %d, provider = %d }

[fib]
nexthop_compat = false
source = ["198.18.0.1", "2001:db8::1"]

[[neighbor]]
relation = "internal"
protocol = "bgp"
asn = 64500
address = "198.18.0.2"
other_address = "2001:db8::2"
local_address = "198.18.0.1"
`

func (n *network) speakers() []*speaker { return slices.Concat(n.transits, n.peers) }

func (n *network) newNamespace() *namespace.Namespace {
	inside, err := namespace.New()
	check(n, err)
	n.Cleanup(inside.Close)
	return inside
}

// join lays a link from near, which has host 1 on it, to far.
func (n *network) join(link int, near, far *namespace.Namespace) {
	end := func(in *namespace.Namespace, name string, host int) namespace.End {
		addresses := []netip.Prefix{netip.PrefixFrom(rig.Address4(link, host), 24), netip.PrefixFrom(rig.Address6(link, host), 64)}
		return namespace.End{In: in, Name: name, Addresses: addresses}
	}
	check(n, namespace.Join(end(near, rig.Eth(link), 1), end(far, uplink, 2)))
}

// addStub returns a namespace without a router, which sends all its packets over a link.
func (n *network) addStub(link int, near *namespace.Namespace) *namespace.Namespace {
	stub := n.newNamespace()
	n.join(link, near, stub)
	check(n, stub.Do(func() error {
		return errors.Join(
			netlink.RouteAdd(&netlink.Route{Gw: rig.Address4(link, 1).AsSlice()}), netlink.RouteAdd(&netlink.Route{Gw: rig.Address6(link, 1).AsSlice()}))
	}))
	return stub
}

func addAddresses(t testing.TB, in *namespace.Namespace, device string, addresses ...netip.Addr) {
	check(t, in.Do(func() error {
		link, err := netlink.LinkByName(device)
		for _, a := range addresses {
			if err == nil {
				err = netlink.AddrAdd(link, &netlink.Addr{IPNet: netlink.NewIPNet(a.AsSlice())})
			}
		}
		return err
	}))
}

func (n *network) startCustomer(link int) {
	site := map[int]int{customer1Link: customer1Site, customer2Link: customer2Site}[link]
	c, prefixes := rig.NewRouter(n, 0), sitePrefixes(site)
	n.join(link, n.Inside, c.Inside)
	n.addHost(fmt.Sprint("customer at ", site), c.Inside, siteAddresses(site, 1), host{link: link, depth: 1, served: true})
	c.Start(fmt.Sprintf("[router]\nasn = %d\nid = %q\nprefixes = [%q, %q]\n[[neighbor]]\naddress = %q\nasn = %d\nrelation = 'provider'\n",
		rig.OurAS+hlp.ASN(link), rig.Address4(link, 2), prefixes[0], prefixes[1], rig.Address4(link, 1), rig.OurAS))
}

func (n *network) addTransits() {
	for i, link := range []int{transit1Link, transit2Link} {
		stub, site := n.addStub(link, n.Inside), []int{transit1Site, transit2Site}[i]
		n.addHost(fmt.Sprint("transit", i+1), stub, siteAddresses(site, 1), host{link: link, depth: 1})
		routes := slices.Concat(n.dump.transits[i], originated(sitePrefixes(site)...))
		n.transits = append(n.transits, newSpeaker(n, stub, link, 2, rig.OurAS+hlp.ASN(link), hlp.Provider, routes))
	}
}

// addPeers gives each peer a prefix of its own and some of the dump's, one of which the next peer has too.
func (n *network) addPeers() {
	const firstAS, share = 4_200_000_000, 5
	n.exchange = n.addStub(exchangeLink, n.Inside)
	n.addHost("peer", n.exchange, siteAddresses(peerSite, 1), host{link: exchangeLink, depth: 1})
	for i := range *peerCount {
		routes := originated(netip.MustParsePrefix(fmt.Sprintf("198.18.%d.%d/28", 128+i/16, i%16*16)))
		if i == 0 {
			routes = originated(sitePrefixes(peerSite)...)
		} else {
			addAddresses(n, n.exchange, uplink, rig.Address4(exchangeLink, 2+i))
		}
		routes = append(routes, n.dump.sample[i*share:][:share+1]...)
		n.peers = append(n.peers, newSpeaker(n, n.exchange, exchangeLink, 2+i, firstAS+hlp.ASN(i), hlp.Peer, routes))
	}
}
