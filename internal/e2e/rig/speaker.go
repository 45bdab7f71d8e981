package rig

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
	"hlpr/internal/lab/namespace"
	"hlpr/internal/testenv"
)

// A Speaker is a connection on which the test plays a neighbor.
type Speaker struct {
	*Router
	Open wire.Open
	Conn net.Conn
	in   *bgp.Reader

	Mu    sync.Mutex
	Heard Heard
}

// EndMarker ends a neighbor's initial table.
var EndMarker = wire.Update{End: true}

// Heard is what the router has told a speaker.
type Heard struct {
	LSAs       map[hlp.Link]hlp.LSA
	FPVs       map[hlp.ASN]hlp.FPV
	Records    map[hlp.ASN]hlp.Record
	Updates    []wire.Update
	Keepalives int
	Ends       int
	closed     error
}

// SpeakerOn returns the neighbor on a link, not yet connected. It is relation to the router.
func (r *Router) SpeakerOn(link int, relation hlp.Relation) *Speaker {
	return &Speaker{Router: r, Open: wire.Open{
		ASN: OurAS + hlp.ASN(link), ID: Address4(link, 2), HoldTime: time.Hour, Relation: relation,
		Terms: wire.Terms{Cost: 1, MinCost: 1, MaxCost: hlp.MaxLinkCost, NextHop4: Address4(link, 2), NextHop6: Address6(link, 2)},
	}}
}

// Connect brings up a session on a link, and listens to it.
func (r *Router) Connect(link int, relation hlp.Relation) *Speaker {
	r.Helper()
	return r.SpeakerOn(link, relation).Dial(Address4(link, 1)).ShakeHands().Listen()
}

// Use makes the speaker talk on a connection, which is closed with the test.
func (s *Speaker) Use(conn net.Conn) *Speaker {
	s.Conn, s.in = conn, bgp.NewReader(conn)
	s.Cleanup(func() { conn.Close() })
	return s
}

// Dial connects, and reads the router's OPEN. It tries again while the router is not listening yet.
func (s *Speaker) Dial(router netip.Addr) *Speaker {
	s.Helper()
	eventually(s, func() error {
		err := s.Outside.Do(func() error {
			conn, err := net.DialTimeout("tcp", netip.AddrPortFrom(router, wire.Port).String(), 2*time.Second)
			if err == nil {
				s.Use(conn)
			}
			return err
		})
		if err == nil {
			err = s.Expect(bgp.TypeOpen)
		}
		return err
	})
	return s
}

// Expect reads a message, and returns an error unless it has the given type.
func (s *Speaker) Expect(want bgp.Type) error {
	_ = s.Conn.SetReadDeadline(time.Now().Add(testenv.Patience))
	m, err := s.in.Next()
	if err == nil && m.Type == bgp.TypeNotification {
		return bgp.ParseNotification(m.Body)
	} else if err == nil && m.Type != want {
		return fmt.Errorf("got a message of type %d, want %d", m.Type, want)
	}
	return err
}

// Write sends raw bytes.
func (s *Speaker) Write(data []byte) {
	s.Helper()
	_, err := s.Conn.Write(data)
	check(s, err)
}

// SendOpen sends the speaker's OPEN.
func (s *Speaker) SendOpen() {
	s.Write(bgp.Message{Type: bgp.TypeOpen, Body: s.Open.Body()}.Append(nil))
}

// SendKeepalive sends one KEEPALIVE.
func (s *Speaker) SendKeepalive() { s.Write(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil)) }

// Send sends an update.
func (s *Speaker) Send(u wire.Update) { s.Write(u.Append(nil)) }

// ShakeHands answers the router's OPEN, and so establishes the session.
func (s *Speaker) ShakeHands() *Speaker {
	s.Helper()
	s.SendOpen()
	check(s, s.Expect(bgp.TypeKeepalive))
	s.SendKeepalive()
	return s
}

// KeepAlive sends keepalives until the connection is closed.
func (s *Speaker) KeepAlive() *Speaker {
	go func() {
		for range time.Tick(200 * time.Millisecond) {
			if _, err := s.Conn.Write(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil)); err != nil {
				return
			}
		}
	}()
	return s
}

// Listen collects in the background what the router says.
func (s *Speaker) Listen() *Speaker {
	s.Heard = Heard{LSAs: map[hlp.Link]hlp.LSA{}, FPVs: map[hlp.ASN]hlp.FPV{}, Records: map[hlp.ASN]hlp.Record{}}
	decoder := wire.NewDecoder(OurAS, s.Open.Relation.Reverse())
	_ = s.Conn.SetReadDeadline(time.Time{})
	go func() {
		for err := error(nil); err == nil; {
			var m bgp.Message
			m, err = s.in.Next()
			s.Mu.Lock()
			if err == nil {
				err = s.Heard.add(m, decoder)
			}
			s.Heard.closed = err
			s.Mu.Unlock()
		}
	}()
	return s
}

func (h *Heard) add(m bgp.Message, decoder *wire.Decoder) error {
	if m.Type == bgp.TypeNotification {
		return bgp.ParseNotification(m.Body)
	}
	if m.Type == bgp.TypeKeepalive {
		h.Keepalives++
		return nil
	}
	u, bad := decoder.Decode(m)
	if bad != nil {
		return fmt.Errorf("the router sent a bad message: %s", bad.Error())
	}
	h.Updates = append(h.Updates, u)
	for _, l := range u.LSAs {
		h.LSAs[l.Link] = l.LSA
		if l.LSA == (hlp.LSA{}) {
			delete(h.LSAs, l.Link)
		}
	}
	for _, f := range u.FPVs {
		h.FPVs[f.Destination] = f.FPV
	}
	for _, dest := range u.ASDown {
		delete(h.FPVs, dest)
	}
	for _, r := range u.Records {
		h.Records[r.Origin] = r.Record
	}
	if u.End {
		h.Ends++
	}
	return nil
}

// Await waits until what the router has said meets a condition.
func (s *Speaker) Await(what string, condition func(*Heard) bool) {
	s.Helper()
	eventually(s, func() error {
		s.Mu.Lock()
		defer s.Mu.Unlock()
		if !condition(&s.Heard) {
			return fmt.Errorf("%v is waiting for %s; it has LSAs %v and FPVs %v; closed: %w", s.Open.ASN, what, s.Heard.LSAs, s.Heard.FPVs, s.Heard.closed)
		}
		return nil
	})
}

// AwaitFPV waits until the router has advertised a destination at a cost.
func (s *Speaker) AwaitFPV(dest hlp.ASN, cost hlp.Cost) {
	s.Helper()
	s.Await(fmt.Sprintf("%v at cost %v", dest, cost), func(h *Heard) bool {
		fpv, told := h.FPVs[dest]
		return told && fpv.Cost == cost
	})
}

// Updates returns the messages so far.
func (s *Speaker) Updates() []wire.Update {
	s.Mu.Lock()
	defer s.Mu.Unlock()
	return s.Heard.Updates
}

// AwaitNotification returns the text of the NOTIFICATION with which the router must close the connection.
func (s *Speaker) AwaitNotification(want bgp.Code) string {
	s.Helper()
	s.Await("the end", func(h *Heard) bool { return h.closed != nil })
	n, ok := errors.AsType[*bgp.Notification](s.Heard.closed)
	if !ok || n.Code != want {
		s.Fatalf("the connection ended with %q, want %q", s.Heard.closed, want)
	}
	return n.Text
}

// Offer advertises a route, and the destination's prefixes if any are given.
func (s *Speaker) Offer(dest hlp.ASN, cost hlp.Cost, prefixes ...string) {
	s.Helper()
	u := wire.Update{FPVs: []wire.DestinationFPV{{Destination: dest, FPV: hlp.FPV{Cost: cost}}}}
	if s.Open.Relation == hlp.Peer {
		u.FPVs[0].FPV.Path = hlp.PathOf(s.Open.ASN)
	}
	if len(prefixes) > 0 {
		u.Records = []wire.OriginRecord{{Origin: dest, Record: Record(s, prefixes...)}}
	}
	s.Send(u)
}

// Record returns the first record of an origin with these prefixes.
func Record(t testing.TB, prefixes ...string) hlp.Record {
	var list []netip.Prefix
	for _, p := range prefixes {
		list = append(list, netip.MustParsePrefix(p))
	}
	packed, err := hlp.PrefixesOf(list...)
	check(t, err)
	return hlp.Record{Sequence: 1, Statement: hlp.Statement{Prefixes: packed}}
}

// OfferTable advertises routes to many ASes of 1,000 prefixes each, from 2001:db8:8000::/33.
// It returns an address in the last prefix.
func (s *Speaker) OfferTable(ases int, cost hlp.Cost) (last string) {
	s.Helper()
	for as := range ases {
		prefixes := make([]string, 1000)
		for i := range prefixes {
			last = fmt.Sprintf("2001:db8:%x:%x::", 0x8000+as, i)
			prefixes[i] = last + "/64"
		}
		s.Offer(hlp.ASN(100_000+as), cost, prefixes...)
	}
	return last
}

// ListenIn listens on HLP's port in a namespace.
func (r *Router) ListenIn(n *namespace.Namespace) (listener net.Listener) {
	check(r, n.Do(func() (err error) {
		listener, err = net.Listen("tcp", fmt.Sprint(":", wire.Port))
		return err
	}))
	r.Cleanup(func() { listener.Close() })
	return listener
}
