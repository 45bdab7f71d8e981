// Package feed is a BGP speaker that only talks: it opens a session, and sends the routes that it is given.
// It keeps no table and takes no decision. The package imports bgp, bgp/wire and internal/bgp/mrt.
package feed

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/hlp"
)

// A Speaker says who we are, and whom we feed.
type Speaker struct {
	ASN      hlp.ASN
	ID       netip.Addr
	Relation hlp.Relation // what we are to the router

	Router    netip.AddrPort
	RouterASN hlp.ASN

	// These may be unset.
	Local    netip.Addr
	Restart  wire.Restart
	OnUpdate func(body []byte) // for what the router sends
}

// A Session is an established session. It has no hold timer, so it needs no attention while it is idle.
type Session struct {
	asn      hlp.ASN
	conn     net.Conn
	out      *bufio.Writer
	encoder  *wire.Encoder
	families wire.Families
	hop4     netip.Addr
	hop6     netip.Addr

	scratch []byte
	ended   chan struct{}
	why     error
}

// Connect tries until the router accepts a session, refuses it for a reason, or ctx ends.
func (s Speaker) Connect(ctx context.Context) (*Session, error) {
	const pause = 100 * time.Millisecond
	for {
		session, err := s.connect(ctx)
		if n, refused := errors.AsType[*bgp.Notification](err); err == nil || refused && n.Code != bgp.Rejected && n.Code != bgp.Collision {
			return session, err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("no session with %v: %w", s.Router, err)
		case <-time.After(pause):
		}
	}
}

func (s Speaker) connect(ctx context.Context) (*Session, error) {
	var dialer net.Dialer
	if s.Local.IsValid() {
		dialer.LocalAddr = &net.TCPAddr{IP: s.Local.AsSlice()}
	}
	conn, err := dialer.DialContext(ctx, "tcp", s.Router.String())
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	in := bgp.BGP4.NewReader(conn)
	agreed, err := s.shakeHands(conn, in)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	session := &Session{
		asn: s.ASN, conn: conn, out: bufio.NewWriterSize(conn, bgp.MaxSize), encoder: wire.NewEncoder(agreed), families: agreed.Families,
		ended: make(chan struct{}),
	}
	session.hop4, session.hop6 = nextHops(conn.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap())
	go func() {
		defer close(session.ended)
		for session.why == nil {
			var m bgp.Message
			m, session.why = next(in)
			if m.Type == bgp.TypeUpdate && s.OnUpdate != nil {
				s.OnUpdate(m.Body)
			}
		}
	}()
	return session, nil
}

func (s Speaker) shakeHands(conn net.Conn, in *bgp.Reader) (wire.Session, error) {
	ours := wire.Open{
		ASN: s.ASN, ID: s.ID, Families: wire.IPv4 | wire.IPv6, FourOctet: true, Role: wire.RoleOf(s.Relation), Restart: s.Restart,
	}
	ours.Restart.Offered = true
	if _, err := conn.Write(bgp.Message{Type: bgp.TypeOpen, Body: ours.Body()}.Append(nil)); err != nil {
		return wire.Session{}, err
	}
	m, err := next(in)
	if err != nil {
		return wire.Session{}, err
	}
	theirs, refusal := wire.ParseOpen(m.Body)
	if refusal == nil {
		refusal = ours.Check(theirs, s.RouterASN)
	}
	if refusal != nil {
		return wire.Session{}, refusal
	}
	_, err = conn.Write(bgp.Message{Type: bgp.TypeKeepalive}.Append(nil))
	if err == nil {
		_, err = next(in)
	}
	return ours.Session(theirs), err
}

func next(in *bgp.Reader) (bgp.Message, error) {
	m, err := in.Next()
	if err == nil && m.Type == bgp.TypeNotification {
		err = bgp.BGP4.ParseNotification(m.Body)
	}
	return m, err
}

// nextHops returns our addresses on the interface that has a given one.
func nextHops(local netip.Addr) (v4, v6 netip.Addr) {
	interfaces, _ := net.Interfaces() // without them, the session's own family still works
	for _, iface := range interfaces {
		addrs, _ := iface.Addrs()
		var ours bool
		var first4, first6 netip.Addr
		for _, a := range addrs {
			addr := netip.MustParsePrefix(a.String()).Addr()
			ours = ours || addr == local.WithZone("")
			if addr.Is4() && !first4.IsValid() {
				first4 = addr
			} else if addr.Is6() && (!first6.IsValid() || first6.IsLinkLocalUnicast()) {
				first6 = addr
			}
		}
		if ours {
			v4, v6 = first4, first6
		}
	}
	if local.Is4() {
		return local, v6
	}
	return v4, local.WithZone("")
}

// Encode adds to b the messages for prefixes of one family, with our AS in front of their path and our
// address as their next hop. Zero attributes withdraw them.
func (s *Session) Encode(b []byte, a wire.Attributes, prefixes ...netip.Prefix) ([]byte, error) {
	if a.IsZero() {
		return s.encoder.AppendWithdraw(b, prefixes), nil
	}
	v := a.Unpack()
	v.Path, v.NextHop, v.LinkLocal = v.Path.Prepend(s.asn, 1), s.hop6, (netip.Addr{})
	if prefixes[0].Addr().Is4() {
		v.NextHop = s.hop4
	}
	return s.encoder.AppendAnnounce(b, v.Pack(), prefixes)
}

// Announce buffers what Encode makes.
func (s *Session) Announce(a wire.Attributes, prefixes ...netip.Prefix) (err error) {
	s.scratch, err = s.Encode(s.scratch[:0], a, prefixes...)
	if err == nil {
		_, err = s.out.Write(s.scratch)
	}
	return s.explain(err)
}

// Send writes what is buffered, and then messages that are encoded already.
func (s *Session) Send(messages []byte) error {
	_, _ = s.out.Write(messages) // Flush reports an error too
	return s.explain(s.out.Flush())
}

// Finish sends what is buffered, and End-of-RIB.
func (s *Session) Finish() error { return s.Send(s.encoder.AppendEndOfRIB(nil, s.families)) }

// explain prefers the router's last word to the error of a write.
func (s *Session) explain(err error) error {
	if _, broken := errors.AsType[*net.OpError](err); broken {
		<-s.ended
		return fmt.Errorf("the router has ended the session: %w", s.why)
	}
	return err
}

// Wait returns when ctx ends, or with an error if the router ends the session first.
func (s *Session) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case <-s.ended:
		return fmt.Errorf("the router has ended the session: %w", s.why)
	}
}

// Close ends the session.
func (s *Session) Close() {
	_ = s.conn.SetWriteDeadline(time.Now().Add(time.Second))
	_, _ = s.conn.Write(bgp.BGP4.Message(bgp.Notify(bgp.Shutdown, "the feed has ended")).Append(nil)) // closing says as much
	_ = s.conn.Close()
	<-s.ended
}
