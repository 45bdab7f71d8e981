package mixed_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
)

// A table gives each prefix's way out: an interface, a gateway on the exchange, or "unreachable".
type table map[netip.Prefix]string

// A candidate has what RFC 4271, section 9.1, compares. No prefix has two through one AS, so MED decides nothing.
type candidate struct {
	localPref, pathLength int
	origin                wire.Origin
	internal              int // 1 if it is
	routerID              netip.Addr
	way                   string
}

func (c candidate) beats(d candidate) bool {
	return cmp.Or(d.localPref-c.localPref, c.pathLength-d.pathLength, cmp.Compare(c.origin, d.origin), c.internal-d.internal, c.routerID.Compare(d.routerID)) < 0
}

// expectedKernel works out H's table from what its neighbors have sent, with none of the router's own code for selection.
func (n *network) expectedKernel() table {
	best := map[netip.Prefix]candidate{}
	offer := func(p netip.Prefix, c candidate) {
		if held, contested := best[p]; !contested || c.beats(held) {
			best[p] = c
		}
	}
	for _, s := range n.speakers() {
		s.offerAll(offer)
	}
	for _, r := range n.edgeRoutes() {
		offer(r.prefix, candidate{localPref: r.localPref, pathLength: min(r.neighbor, 1), internal: 1, way: rig.Eth(edgeLink)})
	}
	want := table{}
	for p, c := range best {
		want[p] = c.way
	}
	for site, way := range map[int]string{ourSite: "unreachable", customer1Site: rig.Eth(customer1Link), customer2Site: rig.Eth(customer2Link)} {
		for _, p := range sitePrefixes(site) {
			want[p] = way
		}
	}
	return want
}

func (s *speaker) offerAll(offer func(netip.Prefix, candidate)) {
	link, gateway := rig.Eth(s.link), s.Local.String()
	for _, r := range s.routes {
		c := candidate{localPref: providerPref, pathLength: 1, origin: r.attributes.Origin(), routerID: s.ID, way: link}
		if s.Relation == hlp.Peer {
			c.localPref, c.way = peerPref, gateway
			if r.prefix.Addr().Is6() {
				c.way = rig.Address6(s.link, 2).String()
			}
		}
		loops := false
		for _, segment := range r.attributes.Path() {
			loops = loops || slices.Contains(segment.ASes, rig.OurAS)
			if segment.Set {
				c.pathLength++
			} else {
				c.pathLength += len(segment.ASes)
			}
		}
		if !loops {
			offer(r.prefix, c)
		}
	}
}

func wayOf(device, gateway string) string {
	if device == rig.Eth(exchangeLink) {
		return gateway
	}
	return device
}

// readKernel has iproute2 list H's routes.
func (n *network) readKernel() table {
	ways, got := n.readNexthops(), table{}
	for family, all := range map[string]string{"-4": "0.0.0.0/0", "-6": "::/0"} {
		for line := range strings.Lines(n.IP(family, "route", "show", "proto", "179")) {
			words := strings.Fields(line)
			way := cmp.Or(ways[after(words, "nhid")], wayOf(after(words, "dev"), after(words, "via")))
			if words[0] == "unreachable" || words[0] == "blackhole" {
				way, words = words[0], words[1:]
			}
			destination := strings.Replace(words[0], "default", all, 1)
			if host, err := netip.ParseAddr(destination); err == nil {
				got[netip.PrefixFrom(host, host.BitLen())] = way
			} else {
				got[netip.MustParsePrefix(destination)] = way
			}
		}
	}
	return got
}

// readNexthops returns where each nexthop object sends packets. A resilient group uses the members that have its buckets.
func (n *network) readNexthops() map[string]string {
	members, ways := map[string][]string{}, map[string]string{}
	for line := range strings.Lines(n.IP("nexthop", "show")) {
		words := strings.Fields(line)
		if group := after(words, "group"); group == "" {
			ways[after(words, "id")] = wayOf(after(words, "dev"), after(words, "via"))
		} else if !slices.Contains(words, "resilient") {
			members[after(words, "id")] = strings.Split(group, "/")
		}
	}
	for line := range strings.Lines(n.IP("nexthop", "bucket", "show")) {
		words := strings.Fields(line)
		members[after(words, "id")] = append(members[after(words, "id")], after(words, "nhid"))
	}
	for group, ids := range members {
		var used []string
		for _, member := range ids {
			id, _, _ := strings.Cut(member, ",")
			used = append(used, ways[id])
		}
		slices.Sort(used)
		ways[group] = strings.Join(slices.Compact(used), " and ")
	}
	return ways
}

func after(words []string, keyword string) string {
	if at := slices.Index(words, keyword); at >= 0 && at+1 < len(words) {
		return words[at+1]
	}
	return ""
}

func compareKernel(event string, got, want table) error {
	var wrong []netip.Prefix
	for p, way := range want {
		if got[p] != way {
			wrong = append(wrong, p)
		}
	}
	for p := range got {
		if want[p] == "" {
			wrong = append(wrong, p)
		}
	}
	if wrong == nil {
		return nil
	}
	err := fmt.Errorf("after %s, the kernel differs for %d of %d prefixes", event, len(wrong), len(want))
	for _, p := range wrong[:min(len(wrong), 10)] {
		err = fmt.Errorf("%w\n%v goes to %q, want %q", err, p, got[p], want[p])
	}
	return err
}
