package main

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

const ipv4And6 = wire.IPv4 | wire.IPv6

func bgpNeighborOn(link int, relation hlp.Relation, more ...string) string {
	return neighborOn(link, relation, append(more, `protocol = "bgp"`)...)
}

// A bgpSpeaker is a connection on which the test plays a BGP neighbor.
type bgpSpeaker struct {
	*rig
	link         int
	router       netip.Addr // where it connects
	open, theirs wire.Open
	conn         net.Conn
	in           *bgp.Reader

	mu    sync.Mutex
	heard bgpHeard
}

// bgpHeard is what the router has told a bgpSpeaker.
type bgpHeard struct {
	routes          map[netip.Prefix]wire.Attributes
	history         []string // each prefix, after + or -
	ends, refreshes wire.Families
	closed          error
}

// bgpSpeakerOn returns the neighbor on a link, not yet connected. It is relation to the router, and
// would help it through a restart, but makes no graceful one itself.
func (r *rig) bgpSpeakerOn(link int, relation hlp.Relation) *bgpSpeaker {
	return &bgpSpeaker{rig: r, link: link, router: address4(link, 1), open: wire.Open{
		ASN: ourAS + hlp.ASN(link), ID: address4(link, 2), Families: ipv4And6, FourOctet: true, RouteRefresh: true,
		Role: wire.RoleOf(relation), Restart: wire.Restart{Offered: true},
	}}
}

// dial connects and reads the router's OPEN, or returns why it cannot.
func (s *bgpSpeaker) dial() error {
	err := s.outside.Do(func() (err error) {
		s.conn, err = net.DialTimeout("tcp", netip.AddrPortFrom(s.router, 179).String(), 2*time.Second)
		return err
	})
	if err != nil {
		return err
	}
	conn := s.conn
	s.Cleanup(func() { conn.Close() })
	s.in = bgp.BGP4.NewReader(conn)
	m, err := s.next()
	if err == nil {
		s.theirs, _ = wire.ParseOpen(m.Body)
	}
	return err
}

func (s *bgpSpeaker) next() (bgp.Message, error) {
	_ = s.conn.SetReadDeadline(time.Now().Add(testenv.Patience))
	m, err := s.in.Next()
	if err == nil && m.Type == bgp.TypeNotification {
		err = bgp.BGP4.ParseNotification(m.Body)
	}
	return m, err
}

// greet offers a session.
func (s *bgpSpeaker) greet() *bgpSpeaker {
	s.Helper()
	eventually(s, s.dial)
	s.write(bgp.Message{Type: bgp.TypeKeepalive}.Append(bgp.Message{Type: bgp.TypeOpen, Body: s.open.Body()}.Append(nil)))
	return s
}

// start offers a session, and listens to what comes of it.
func (s *bgpSpeaker) start() *bgpSpeaker {
	s.Helper()
	s.greet()
	s.heard.routes = map[netip.Prefix]wire.Attributes{}
	decoder := wire.NewDecoder(s.open.Session(s.theirs))
	go func() {
		for err := error(nil); err == nil; {
			var m bgp.Message
			m, err = s.next()
			s.mu.Lock()
			if err == nil {
				err = s.heard.add(m, decoder)
			}
			s.heard.closed = err
			s.mu.Unlock()
		}
	}()
	return s
}

func (h *bgpHeard) add(m bgp.Message, decoder *wire.Decoder) error {
	if m.Type == bgp.TypeRouteRefresh {
		h.refreshes |= wire.ParseRouteRefresh(m.Body)
	}
	if m.Type != bgp.TypeUpdate {
		return nil
	}
	var u wire.Update
	if bad := decoder.Decode(m.Body, &u); bad != nil {
		return fmt.Errorf("the router sent a bad message: %s", bad.Error())
	}
	h.ends |= u.EndOfRIB
	for _, p := range u.Withdrawn {
		delete(h.routes, p)
		h.history = append(h.history, "-"+p.String())
	}
	for _, a := range u.Announced {
		for _, p := range a.Prefixes {
			h.routes[p], h.history = a.Attributes, append(h.history, "+"+p.String())
		}
	}
	return u.Fault
}

func (s *bgpSpeaker) write(data []byte) {
	s.Helper()
	_, err := s.conn.Write(data)
	check(s, err)
}

func (s *bgpSpeaker) encoder() *wire.Encoder { return wire.NewEncoder(s.open.Session(s.theirs)) }

// update returns an announcement. The speaker's AS goes before the path, and it is the next hop unless one is given.
func (s *bgpSpeaker) update(prefix string, v wire.Values) []byte {
	s.Helper()
	p := netip.MustParsePrefix(prefix)
	if v.Path = v.Path.Prepend(s.open.ASN, 1); !v.NextHop.IsValid() && !v.LinkLocal.IsValid() {
		if v.NextHop = address6(s.link, 2); p.Addr().Is4() {
			v.NextHop = address4(s.link, 2)
		}
	}
	data, err := s.encoder().AppendAnnounce(nil, v.Pack(), []netip.Prefix{p})
	check(s, err)
	return data
}

func (s *bgpSpeaker) announceWith(prefix string, v wire.Values) { s.write(s.update(prefix, v)) }

func (s *bgpSpeaker) announce(prefix string, beyond ...hlp.ASN) {
	s.announceWith(prefix, wire.Values{Path: wire.Sequence(beyond...)})
}

func (s *bgpSpeaker) sendEnd(families wire.Families) {
	s.write(s.encoder().AppendEndOfRIB(nil, families))
}

// told returns a copy of what the router has said so far.
func (s *bgpSpeaker) told() bgpHeard {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.heard
	h.routes = maps.Clone(h.routes)
	return h
}

func (s *bgpSpeaker) await(what string, condition func(bgpHeard) bool) {
	s.Helper()
	eventually(s, func() error {
		if h := s.told(); !condition(h) {
			return fmt.Errorf("%v is waiting for %s; it has %q after %v; closed: %w", s.open.ASN, what, h.table(), h.history, h.closed)
		}
		return nil
	})
}

// table lists the routes in order, as in "198.18.1.0/24 64500 64501 otc 64500". It omits the router's own prefix.
func (h bgpHeard) table() (rows []string) {
	for p, a := range h.routes {
		row := fmt.Sprint(p, " ", a.Path())
		if a.OTC() != 0 {
			row += fmt.Sprint(" otc ", uint32(a.OTC()))
		}
		if a.OriginAS() != ourAS {
			rows = append(rows, row)
		}
	}
	slices.Sort(rows)
	return rows
}

func (s *bgpSpeaker) awaitTable(rows ...string) {
	s.Helper()
	s.await(fmt.Sprintf("%q", rows), func(h bgpHeard) bool { return slices.Equal(h.table(), slices.Sorted(slices.Values(rows))) })
}

// awaitRoute waits for a prefix, and returns its attributes.
func (s *bgpSpeaker) awaitRoute(prefix string) wire.Attributes {
	s.Helper()
	p := netip.MustParsePrefix(prefix)
	s.await(prefix, func(h bgpHeard) bool { return !h.routes[p].IsZero() })
	return s.told().routes[p]
}

func (s *bgpSpeaker) awaitEnd() {
	s.Helper()
	s.await("End-of-RIB", func(h bgpHeard) bool { return h.ends == ipv4And6 })
}

// checkNeverTold fails if any entry of the history starts in one of the given ways.
func (s *bgpSpeaker) checkNeverTold(starts ...string) {
	s.Helper()
	history := s.told().history
	for _, start := range starts {
		if slices.ContainsFunc(history, func(news string) bool { return strings.HasPrefix(news, start) }) {
			s.Errorf("%v was told %s, in %v", s.open.ASN, start, history)
		}
	}
}

func (s *bgpSpeaker) awaitNotification(want bgp.Code) {
	s.Helper()
	s.await("the end", func(h bgpHeard) bool { return h.closed != nil })
	if n, ok := errors.AsType[*bgp.Notification](s.told().closed); !ok || n.Code != want {
		s.Fatalf("the connection ended with %q, want %q", s.told().closed, want)
	}
}
