package rig

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/testenv"
)

// IPv4And6 is the families that a BGPSpeaker offers.
const IPv4And6 = wire.IPv4 | wire.IPv6

// BGPNeighborOn is NeighborOn for a neighbor that speaks BGP.
func BGPNeighborOn(link int, relation hlp.Relation, more ...string) string {
	return NeighborOn(link, relation, append(more, `protocol = "bgp"`)...)
}

// A BGPSpeaker is a connection on which the test plays a BGP neighbor.
type BGPSpeaker struct {
	*Router
	link          int
	RouterAddress netip.Addr // where it connects
	Open, Theirs  wire.Open
	Conn          net.Conn
	in            *bgp.Reader

	mu    sync.Mutex
	heard BGPHeard
}

// BGPHeard is what the router has told a bgpSpeaker.
type BGPHeard struct {
	routes          map[netip.Prefix]wire.Attributes
	History         []string // each prefix, after + or -
	Ends, Refreshes wire.Families
	Closed          error
}

// BGPSpeakerOn returns the neighbor on a link, not yet connected. It is relation to the router, and
// would help it through a restart, but makes no graceful one itself.
func (r *Router) BGPSpeakerOn(link int, relation hlp.Relation) *BGPSpeaker {
	return &BGPSpeaker{Router: r, link: link, RouterAddress: Address4(link, 1), Open: wire.Open{
		ASN: OurAS + hlp.ASN(link), ID: Address4(link, 2), Families: IPv4And6, FourOctet: true, RouteRefresh: true,
		Role: wire.RoleOf(relation), Restart: wire.Restart{Offered: true},
	}}
}

// Dial connects and reads the router's OPEN, or returns why it cannot.
func (s *BGPSpeaker) Dial() error {
	err := s.Outside.Do(func() (err error) {
		s.Conn, err = net.DialTimeout("tcp", netip.AddrPortFrom(s.RouterAddress, 179).String(), 2*time.Second)
		return err
	})
	if err != nil {
		return err
	}
	conn := s.Conn
	s.Cleanup(func() { conn.Close() })
	s.in = bgp.BGP4.NewReader(conn)
	m, err := s.next()
	if err == nil {
		s.Theirs, _ = wire.ParseOpen(m.Body)
	}
	return err
}

func (s *BGPSpeaker) next() (bgp.Message, error) {
	_ = s.Conn.SetReadDeadline(time.Now().Add(testenv.Patience))
	m, err := s.in.Next()
	if err == nil && m.Type == bgp.TypeNotification {
		err = bgp.BGP4.ParseNotification(m.Body)
	}
	return m, err
}

// Greet offers a session.
func (s *BGPSpeaker) Greet() *BGPSpeaker {
	s.Helper()
	eventually(s, s.Dial)
	s.Write(bgp.Message{Type: bgp.TypeKeepalive}.Append(bgp.Message{Type: bgp.TypeOpen, Body: s.Open.Body()}.Append(nil)))
	return s
}

// Start offers a session, and listens to what comes of it.
func (s *BGPSpeaker) Start() *BGPSpeaker {
	s.Helper()
	s.Greet()
	s.heard.routes = map[netip.Prefix]wire.Attributes{}
	decoder := wire.NewDecoder(s.Open.Session(s.Theirs))
	go func() {
		for err := error(nil); err == nil; {
			var m bgp.Message
			m, err = s.next()
			s.mu.Lock()
			if err == nil {
				err = s.heard.add(m, decoder)
			}
			s.heard.Closed = err
			s.mu.Unlock()
		}
	}()
	return s
}

func (h *BGPHeard) add(m bgp.Message, decoder *wire.Decoder) error {
	if m.Type == bgp.TypeRouteRefresh {
		h.Refreshes |= wire.ParseRouteRefresh(m.Body)
	}
	if m.Type != bgp.TypeUpdate {
		return nil
	}
	var u wire.Update
	if bad := decoder.Decode(m.Body, &u); bad != nil {
		return fmt.Errorf("the router sent a bad message: %s", bad.Error())
	}
	h.Ends |= u.EndOfRIB
	for _, p := range u.Withdrawn {
		delete(h.routes, p)
		h.History = append(h.History, "-"+p.String())
	}
	for _, a := range u.Announced {
		for _, p := range a.Prefixes {
			h.routes[p], h.History = a.Attributes, append(h.History, "+"+p.String())
		}
	}
	return u.Fault
}

// Write sends raw bytes.
func (s *BGPSpeaker) Write(data []byte) {
	s.Helper()
	_, err := s.Conn.Write(data)
	check(s, err)
}

// Encoder returns an encoder for the session as it was negotiated.
func (s *BGPSpeaker) Encoder() *wire.Encoder { return wire.NewEncoder(s.Open.Session(s.Theirs)) }

// Update returns an announcement. The speaker's AS goes before the path, and it is the next hop unless one is given.
func (s *BGPSpeaker) Update(prefix string, v wire.Values) []byte {
	s.Helper()
	p := netip.MustParsePrefix(prefix)
	v.Path = v.Path.Prepend(s.Open.ASN, 1)
	if !v.NextHop.IsValid() && !v.LinkLocal.IsValid() {
		v.NextHop = Address6(s.link, 2)
		if p.Addr().Is4() {
			v.NextHop = Address4(s.link, 2)
		}
	}
	data, err := s.Encoder().AppendAnnounce(nil, v.Pack(), []netip.Prefix{p})
	check(s, err)
	return data
}

// AnnounceWith sends what Update returns.
func (s *BGPSpeaker) AnnounceWith(prefix string, v wire.Values) { s.Write(s.Update(prefix, v)) }

// Announce announces a prefix with a path of the speaker's AS and those beyond it.
func (s *BGPSpeaker) Announce(prefix string, beyond ...hlp.ASN) {
	s.AnnounceWith(prefix, wire.Values{Path: wire.Sequence(beyond...)})
}

// SendEnd sends End-of-RIB.
func (s *BGPSpeaker) SendEnd(families wire.Families) {
	s.Write(s.Encoder().AppendEndOfRIB(nil, families))
}

// Told returns a copy of what the router has said so far.
func (s *BGPSpeaker) Told() BGPHeard {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.heard
	h.routes = maps.Clone(h.routes)
	return h
}

// Await waits until what the router has said meets a condition.
func (s *BGPSpeaker) Await(what string, condition func(BGPHeard) bool) {
	s.Helper()
	eventually(s, func() error {
		if h := s.Told(); !condition(h) {
			return fmt.Errorf("%v is waiting for %s; it has %q after %v; closed: %w", s.Open.ASN, what, h.table(), h.History, h.Closed)
		}
		return nil
	})
}

// table lists the routes in order, as in "198.18.1.0/24 64500 64501 otc 64500". It omits the router's own prefix.
func (h BGPHeard) table() (rows []string) {
	for p, a := range h.routes {
		row := fmt.Sprint(p, " ", a.Path())
		if a.OTC() != 0 {
			row += fmt.Sprint(" otc ", uint32(a.OTC()))
		}
		if a.OriginAS() != OurAS {
			rows = append(rows, row)
		}
	}
	slices.Sort(rows)
	return rows
}

// AwaitTable waits until the speaker has exactly these routes, written as in "198.18.1.0/24 64500 64501".
func (s *BGPSpeaker) AwaitTable(rows ...string) {
	s.Helper()
	s.Await(fmt.Sprintf("%q", rows), func(h BGPHeard) bool { return slices.Equal(h.table(), slices.Sorted(slices.Values(rows))) })
}

// AwaitRoute waits for a prefix, and returns its attributes.
func (s *BGPSpeaker) AwaitRoute(prefix string) wire.Attributes {
	s.Helper()
	p := netip.MustParsePrefix(prefix)
	s.Await(prefix, func(h BGPHeard) bool { return !h.routes[p].IsZero() })
	return s.Told().routes[p]
}

// AwaitEnd waits for End-of-RIB in both families.
func (s *BGPSpeaker) AwaitEnd() {
	s.Helper()
	s.Await("End-of-RIB", func(h BGPHeard) bool { return h.Ends == IPv4And6 })
}

// CheckNeverTold fails if any entry of the history starts in one of the given ways.
func (s *BGPSpeaker) CheckNeverTold(starts ...string) {
	s.Helper()
	history := s.Told().History
	for _, start := range starts {
		if slices.ContainsFunc(history, func(news string) bool { return strings.HasPrefix(news, start) }) {
			s.Errorf("%v was told %s, in %v", s.Open.ASN, start, history)
		}
	}
}

// AwaitNotification waits for the router to close the connection with the given code.
func (s *BGPSpeaker) AwaitNotification(want bgp.Code) {
	s.Helper()
	s.Await("the end", func(h BGPHeard) bool { return h.Closed != nil })
	if n, ok := errors.AsType[*bgp.Notification](s.Told().Closed); !ok || n.Code != want {
		s.Fatalf("the connection ended with %q, want %q", s.Told().Closed, want)
	}
}
