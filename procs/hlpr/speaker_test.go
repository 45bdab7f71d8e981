package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/namespace"
	"hlpr/internal/testenv"
)

// A speaker is a connection on which the test plays a neighbor.
type speaker struct {
	*rig
	open wire.Open
	conn net.Conn
	in   *bgp.Reader

	mu    sync.Mutex
	heard heard
}

var endMarker = wire.Update{End: true}

// heard is what the router has told a speaker.
type heard struct {
	lsas       map[hlp.Link]hlp.LSA
	fpvs       map[hlp.ASN]hlp.FPV
	records    map[hlp.ASN]hlp.Record
	updates    []wire.Update
	keepalives int
	ends       int
	closed     error
}

// speakerOn returns the neighbor on a link, not yet connected. It is relation to the router.
func (r *rig) speakerOn(link int, relation hlp.Relation) *speaker {
	return &speaker{rig: r, open: wire.Open{
		ASN: ourAS + hlp.ASN(link), ID: address4(link, 2), HoldTime: time.Hour, Relation: relation,
		Terms: wire.Terms{Cost: 1, MinCost: 1, MaxCost: hlp.MaxLinkCost, NextHop4: address4(link, 2), NextHop6: address6(link, 2)},
	}}
}

// connect brings up a session on a link, and listens to it.
func (r *rig) connect(link int, relation hlp.Relation) *speaker {
	r.Helper()
	return r.speakerOn(link, relation).dial(address4(link, 1)).shakeHands().listen()
}

func (s *speaker) use(conn net.Conn) *speaker {
	s.conn, s.in = conn, bgp.NewReader(conn)
	s.Cleanup(func() { conn.Close() })
	return s
}

// dial connects, and reads the router's OPEN. It tries again while the router is not listening yet.
func (s *speaker) dial(router netip.Addr) *speaker {
	s.Helper()
	eventually(s, func() error {
		err := s.outside.Do(func() error {
			conn, err := net.DialTimeout("tcp", netip.AddrPortFrom(router, wire.Port).String(), 2*time.Second)
			if err == nil {
				s.use(conn)
			}
			return err
		})
		if err == nil {
			err = s.expect(bgp.TypeOpen)
		}
		return err
	})
	return s
}

func (s *speaker) expect(want bgp.Type) error {
	_ = s.conn.SetReadDeadline(time.Now().Add(testenv.Patience))
	m, err := s.in.Next()
	if err == nil && m.Type == bgp.TypeNotification {
		return bgp.ParseNotification(m.Body)
	} else if err == nil && m.Type != want {
		return fmt.Errorf("got a message of type %d, want %d", m.Type, want)
	}
	return err
}

func (s *speaker) write(data []byte) {
	s.Helper()
	_, err := s.conn.Write(data)
	check(s, err)
}

func (s *speaker) sendOpen() {
	s.write(bgp.Message{Type: bgp.TypeOpen, Body: s.open.Body()}.Append(nil))
}
func (s *speaker) sendKeepalive() { s.write(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil)) }

func (s *speaker) send(u wire.Update) { s.write(u.Append(nil)) }

func (s *speaker) shakeHands() *speaker {
	s.Helper()
	s.sendOpen()
	check(s, s.expect(bgp.TypeKeepalive))
	s.sendKeepalive()
	return s
}

// keepAlive sends keepalives until the connection is closed.
func (s *speaker) keepAlive() *speaker {
	go func() {
		for range time.Tick(200 * time.Millisecond) {
			if _, err := s.conn.Write(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil)); err != nil {
				return
			}
		}
	}()
	return s
}

// listen collects in the background what the router says.
func (s *speaker) listen() *speaker {
	s.heard = heard{lsas: map[hlp.Link]hlp.LSA{}, fpvs: map[hlp.ASN]hlp.FPV{}, records: map[hlp.ASN]hlp.Record{}}
	decoder := wire.NewDecoder(ourAS, s.open.Relation.Reverse())
	_ = s.conn.SetReadDeadline(time.Time{})
	go func() {
		for err := error(nil); err == nil; {
			var m bgp.Message
			m, err = s.in.Next()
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

func (h *heard) add(m bgp.Message, decoder *wire.Decoder) error {
	if m.Type == bgp.TypeNotification {
		return bgp.ParseNotification(m.Body)
	}
	if m.Type == bgp.TypeKeepalive {
		h.keepalives++
		return nil
	}
	u, bad := decoder.Decode(m)
	if bad != nil {
		return fmt.Errorf("the router sent a bad message: %s", bad.Error())
	}
	h.updates = append(h.updates, u)
	for _, l := range u.LSAs {
		if h.lsas[l.Link] = l.LSA; l.LSA == (hlp.LSA{}) {
			delete(h.lsas, l.Link)
		}
	}
	for _, f := range u.FPVs {
		h.fpvs[f.Destination] = f.FPV
	}
	for _, dest := range u.ASDown {
		delete(h.fpvs, dest)
	}
	for _, r := range u.Records {
		h.records[r.Origin] = r.Record
	}
	if u.End {
		h.ends++
	}
	return nil
}

// await waits until what the router has said meets a condition.
func (s *speaker) await(what string, condition func(*heard) bool) {
	s.Helper()
	eventually(s, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !condition(&s.heard) {
			return fmt.Errorf("%v is waiting for %s; it has LSAs %v and FPVs %v; closed: %w", s.open.ASN, what, s.heard.lsas, s.heard.fpvs, s.heard.closed)
		}
		return nil
	})
}

func (s *speaker) awaitFPV(dest hlp.ASN, cost hlp.Cost) {
	s.Helper()
	s.await(fmt.Sprintf("%v at cost %v", dest, cost), func(h *heard) bool {
		fpv, told := h.fpvs[dest]
		return told && fpv.Cost == cost
	})
}

// updates returns the messages so far.
func (s *speaker) updates() []wire.Update {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.heard.updates
}

// awaitNotification returns the text of the NOTIFICATION with which the router must close the connection.
func (s *speaker) awaitNotification(want bgp.Code) string {
	s.Helper()
	s.await("the end", func(h *heard) bool { return h.closed != nil })
	n, ok := errors.AsType[*bgp.Notification](s.heard.closed)
	if !ok || n.Code != want {
		s.Fatalf("the connection ended with %q, want %q", s.heard.closed, want)
	}
	return n.Text
}

// offer advertises a route, and the destination's prefixes if any are given.
func (s *speaker) offer(dest hlp.ASN, cost hlp.Cost, prefixes ...string) {
	s.Helper()
	u := wire.Update{FPVs: []wire.DestinationFPV{{Destination: dest, FPV: hlp.FPV{Cost: cost}}}}
	if s.open.Relation == hlp.Peer {
		u.FPVs[0].FPV.Path = hlp.PathOf(s.open.ASN)
	}
	if len(prefixes) > 0 {
		u.Records = []wire.OriginRecord{{Origin: dest, Record: record(s, prefixes...)}}
	}
	s.send(u)
}

func record(t testing.TB, prefixes ...string) hlp.Record {
	var list []netip.Prefix
	for _, p := range prefixes {
		list = append(list, netip.MustParsePrefix(p))
	}
	packed, err := hlp.PrefixesOf(list...)
	check(t, err)
	return hlp.Record{Sequence: 1, Statement: hlp.Statement{Prefixes: packed}}
}

// offerTable advertises routes to many ASes of 1,000 prefixes each, from 2001:db8:8000::/33.
// It returns an address in the last prefix.
func (s *speaker) offerTable(ases int, cost hlp.Cost) (last string) {
	s.Helper()
	for as := range ases {
		prefixes := make([]string, 1000)
		for i := range prefixes {
			last = fmt.Sprintf("2001:db8:%x:%x::", 0x8000+as, i)
			prefixes[i] = last + "/64"
		}
		s.offer(hlp.ASN(100_000+as), cost, prefixes...)
	}
	return last
}

// listenIn listens on HLP's port in a namespace.
func (r *rig) listenIn(n *namespace.Namespace) (listener net.Listener) {
	check(r, n.Do(func() (err error) {
		listener, err = net.Listen("tcp", fmt.Sprint(":", wire.Port))
		return err
	}))
	r.Cleanup(func() { listener.Close() })
	return listener
}
