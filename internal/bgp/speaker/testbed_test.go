package speaker

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
	"hlpr/internal/procs/session/neighbor"
	"hlpr/internal/routing"
)

const (
	ourAS       routing.ASN = 64500
	lan                     = 1
	restartTime             = time.Minute
)

var (
	ourID = netip.MustParseAddr("198.18.255.1")
	our4  = netip.MustParseAddr("198.18.255.254")
	our6  = netip.MustParseAddr("2001:db8::fffe")
)

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

// A testbed is a speaker whose peers the test plays. All are on one LAN.
type testbed struct {
	t failer
	*Speaker
	now     time.Time
	config  Config
	tables  Tables
	remotes map[netip.Addr]*remote
	events  []string
}

// A remote is the other end of a session.
type remote struct {
	bed    *testbed
	addr   netip.Addr
	config PeerConfig
	link   neighbor.Link

	up, stalled bool
	offer       Handshake
	session     wire.Session
	unread      [][]byte
	last        []byte
	has         map[netip.Prefix]wire.Attributes
	log         []string // what it has read, in words
}

func newTestbed(t failer) *testbed {
	b := &testbed{
		t: t, now: time.Unix(1e9, 0), remotes: map[netip.Addr]*remote{},
		config: Config{Policy: route.Policy{Self: ourAS, RouterID: ourID}, RestartTime: restartTime},
		tables: Tables{neighbor.NewMap[netip.Addr, route.Peer](), neighbor.NewMap[NeighborPrefix, wire.Attributes]()},
	}
	b.Speaker = New(b.config, b.tables, b, b)
	b.CompleteAdverts()
	return b
}

func (b *testbed) InterfaceTo(addr netip.Addr) int {
	if netip.MustParsePrefix("198.18.0.0/15").Contains(addr) || netip.MustParsePrefix("2001:db8::/64").Contains(addr) {
		return lan
	}
	return 0
}

func (b *testbed) Has(addr netip.Addr, _ int) bool    { return addr == our4 || addr == our6 }
func (b *testbed) Offer(addr netip.Addr, h Handshake) { b.remotes[addr].offer = h }
func (b *testbed) Released(addr netip.Addr)           { b.note("released %v", addr) }
func (b *testbed) note(format string, args ...any) {
	b.events = append(b.events, fmt.Sprintf(format, args...))
}

func (b *testbed) Refuse(addr netip.Addr, _ *bgp.Notification) { b.note("refused %v", addr) }

func (b *testbed) Exceeded(addr netip.Addr, key string, _ *bgp.Notification) {
	b.note("%v over %s", addr, key)
}

func (b *testbed) Reject(_ netip.Addr, p netip.Prefix, fault error) {
	b.note("%v faulty: %v", p, fault != nil)
}

func (b *testbed) Unsendable(_ netip.Addr, p netip.Prefix, _ error) { b.note("cannot send %v", p) }

func (b *testbed) Send(addr netip.Addr, data []byte) {
	r := b.remotes[addr]
	r.unread, r.last = append(r.unread, data), data
}

// add configures the nth peer, whose AS is that much above ours.
func (b *testbed) add(n int, relation routing.Relation) *remote {
	r := &remote{
		bed: b, addr: netip.AddrFrom4([4]byte{198, 18 + byte(n>>16), byte(n >> 8), byte(n)}),
		config: PeerConfig{Settings: route.Settings{ASN: ourAS + routing.ASN(n), Relation: relation}},
		link:   neighbor.Link{Interface: lan, NextHop4: our4, NextHop6: our6},
	}
	if relation == routing.Internal {
		r.config.ASN = ourAS
	}
	b.remotes[r.addr] = r
	r.configure()
	return r
}

func (r *remote) configure() {
	r.bed.SetPeer(r.bed.now, r.addr, r.config)
	r.bed.SetLink(r.addr, r.link)
}

// connect begins a session in which the peer offers graceful restart, and has kept forwarding.
func (r *remote) connect() *remote {
	open := wire.Open{
		ASN: r.config.ASN, ID: r.addr, Families: bothFamilies, FourOctet: true, RouteRefresh: true,
		Restart: wire.Restart{Offered: true, Time: restartTime, Families: bothFamilies, Forwarding: bothFamilies},
	}
	r.log = nil
	r.up, r.unread, r.has, r.session = true, nil, map[netip.Prefix]wire.Attributes{}, r.offer.ours.Session(open)
	r.bed.Up(r.bed.now, r.addr, open.Body(), our4)
	return r
}

func (r *remote) disconnect(how neighbor.Loss) time.Duration {
	r.up, r.unread = false, nil
	return r.bed.Down(r.bed.now, r.addr, how)
}

func messagesIn(data []byte) (messages []bgp.Message) {
	for reader := bgp.BGP4.NewReader(bytes.NewReader(data)); ; {
		m, err := reader.Next()
		if err != nil {
			return messages
		}
		messages = append(messages, bgp.Message{Type: m.Type, Body: bytes.Clone(m.Body)})
	}
}

func (r *remote) say(data []byte) { r.bed.Receive(r.bed.now, r.addr, messagesIn(data)...) }

func (r *remote) announce(prefixes ...netip.Prefix) {
	r.announceWith(wire.Values{Path: wire.Sequence(r.config.ASN), NextHop: r.addr}, prefixes...)
}

func (r *remote) announceWith(v wire.Values, prefixes ...netip.Prefix) {
	data, err := wire.NewEncoder(r.session).AppendAnnounce(nil, v.Pack(), prefixes)
	if err != nil {
		r.bed.t.Fatalf("%v", err)
	}
	r.say(data)
}

func (r *remote) endOfRIB() { r.say(wire.NewEncoder(r.session).AppendEndOfRIB(nil, bothFamilies)) }

// read takes one batch from the socket.
func (r *remote) read() {
	data := r.unread[0]
	r.unread = r.unread[1:]
	for _, m := range messagesIn(data) {
		var u wire.Update
		if m.Type == bgp.TypeRouteRefresh {
			r.log = append(r.log, "refresh")
		} else if refusal := wire.NewDecoder(r.session).Decode(m.Body, &u); refusal != nil || u.Fault != nil {
			r.bed.t.Fatalf("%v got a bad UPDATE: %v %v", r.addr, refusal, u.Fault)
		}
		for _, p := range u.Withdrawn {
			delete(r.has, p)
			r.log = append(r.log, "-"+p.String())
		}
		for _, a := range u.Announced {
			for _, p := range a.Prefixes {
				r.has[p], r.log = a.Attributes, append(r.log, fmt.Sprintf("+%v %v", p, a.Attributes.Path()))
			}
		}
		if u.EndOfRIB != 0 {
			r.log = append(r.log, "end of "+u.EndOfRIB.String())
		}
	}
	r.bed.Wrote(r.addr)
}

// expect lets the speaker finish, and compares what the peer has read since the last call.
func (r *remote) expect(want ...string) {
	r.bed.t.Helper()
	r.bed.run()
	if got := strings.Join(r.log, "; "); got != strings.Join(want, "; ") {
		r.bed.t.Fatalf("%v got %q, want %q", r.addr, got, strings.Join(want, "; "))
	}
	r.log = nil
}

func (b *testbed) expectEvents(want ...string) {
	b.t.Helper()
	if got := strings.Join(b.events, "; "); got != strings.Join(want, "; ") {
		b.t.Fatalf("got the events %q, want %q", got, strings.Join(want, "; "))
	}
	b.events = nil
}

// run goes on until nothing is left to do, and returns the number of turns.
func (b *testbed) run() (turns int) {
	for more := true; more; turns++ {
		b.Tick(b.now)
		more = b.Settle(b.now)
		for _, r := range b.remotes {
			for len(r.unread) > 0 && !r.stalled {
				r.read()
				more = true
			}
		}
	}
	return turns
}

// skip lets the speaker finish, and forgets what the peers have read.
func (b *testbed) skip() {
	b.run()
	for _, r := range b.remotes {
		r.log = nil
	}
}

// restart replaces the speaker, and keeps the tables. The adverts are yet to come.
func (b *testbed) restart() {
	b.Speaker = New(b.config, b.tables, b, b)
	for _, r := range b.remotes {
		b.SetPeer(b.now, r.addr, r.config)
	}
	b.Restore(b.now, func(netip.Addr) bool { return true })
	for _, r := range b.remotes {
		b.SetLink(r.addr, r.link)
	}
}

// handOver is restart with the sessions saved, by way of JSON, and resumed.
func (b *testbed) handOver() {
	var all []Saved
	for _, r := range b.remotes {
		if !r.up {
			continue
		}
		for len(r.unread) > 0 {
			r.read()
		}
		saved, err := b.Save(r.addr)
		if err != nil {
			b.t.Fatalf("%v", err)
		}
		all = append(all, saved)
	}
	data, _ := json.Marshal(all)
	var loaded []Saved
	if err := json.Unmarshal(data, &loaded); err != nil {
		b.t.Fatalf("%v", err)
	}
	b.restart()
	for _, saved := range loaded {
		if err := b.Resume(b.now, saved); err != nil {
			b.t.Fatalf("%v", err)
		}
	}
}

func (b *testbed) countRoutes(r *remote) (count int) {
	for range b.AdjRIBIn(r.addr) {
		count++
	}
	return count
}

// prefix returns the nth of some /24s. No packet goes to any.
func prefix(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10 + byte(n>>16), byte(n >> 8), byte(n)}), 24)
}

func prefixes(from, to int) (list []netip.Prefix) {
	for n := from; n < to; n++ {
		list = append(list, prefix(n))
	}
	return list
}

// via returns an advert of a route that has come from a neighbor of some kind.
func via(kind routing.Relation, path ...routing.ASN) route.Advert {
	return route.Advert{Offer: route.Offer{Attributes: wire.Values{Path: wire.Sequence(path...)}.Pack(), Via: path[0], Kind: kind, LocalPref: 100}}
}
