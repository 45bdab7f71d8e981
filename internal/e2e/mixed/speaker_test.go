package mixed_test

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/lab/feed"
	"hlpr/internal/lab/namespace"
)

// A route's path is without the AS of the speaker that sends it.
type route struct {
	prefix     netip.Prefix
	attributes wire.Attributes
}

func originated(prefixes ...netip.Prefix) (routes []route) {
	for _, p := range prefixes {
		routes = append(routes, route{p, wire.Values{}.Pack()})
	}
	return routes
}

// A speaker is a transit or a peer. Whenever its session ends, it connects again and sends all its routes.
type speaker struct {
	feed.Speaker
	t    testing.TB
	in   *namespace.Namespace
	link int

	sending sync.Mutex
	routes  []route
	session *feed.Session

	hearing  sync.Mutex
	sessions int
	heard    map[netip.Prefix]bool // each that was ever announced, and whether it stands in this session
}

func newSpeaker(t testing.TB, in *namespace.Namespace, link, host int, as hlp.ASN, relation hlp.Relation, routes []route) *speaker {
	s := &speaker{t: t, in: in, link: link, routes: routes, heard: map[netip.Prefix]bool{}}
	s.Speaker = feed.Speaker{
		ASN: as, ID: rig.Address4(link, host), Local: rig.Address4(link, host), Relation: relation,
		Router: netip.AddrPortFrom(rig.Address4(link, 1), 179), RouterASN: rig.OurAS,
		Restart: wire.Restart{Time: time.Hour, Families: rig.IPv4And6, Forwarding: rig.IPv4And6},
	}
	decoder := wire.NewDecoder(wire.Session{Families: rig.IPv4And6, FourOctet: true})
	s.OnUpdate = func(body []byte) { s.hear(decoder, body) }
	return s
}

func (s *speaker) start() {
	ctx, ended := s.t.Context(), make(chan struct{})
	s.t.Cleanup(func() { <-ended })
	go func() {
		defer close(ended)
		for ctx.Err() == nil {
			if err := s.speak(ctx); err != nil && ctx.Err() == nil {
				s.t.Errorf("%v: %v", s.ASN, err)
				return
			}
		}
	}()
}

// speak lasts for one session.
func (s *speaker) speak(ctx context.Context) error {
	var session *feed.Session
	if err := s.in.Do(func() (err error) {
		session, err = s.Connect(ctx)
		return err
	}); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, session.Close)()
	s.hearing.Lock()
	s.sessions++
	s.hearing.Unlock()

	s.sending.Lock()
	s.session = session
	err := cmp.Or(send(session, s.routes), session.Finish())
	s.sending.Unlock()
	if err != nil {
		return err
	}
	_ = session.Wait(ctx) // the test counts the sessions
	session.Close()

	s.hearing.Lock()
	defer s.hearing.Unlock()
	for p := range s.heard {
		s.heard[p] = false
	}
	return nil
}

// send packs the prefixes that share their attributes, as a router does.
func send(session *feed.Session, routes []route) error {
	type group struct {
		attributes wire.Attributes
		ipv4       bool
	}
	groups := map[group][]netip.Prefix{}
	for _, r := range routes {
		g := group{r.attributes, r.prefix.Addr().Is4()}
		groups[g] = append(groups[g], r.prefix)
	}
	for g, prefixes := range groups {
		if err := session.Announce(g.attributes, prefixes...); err != nil {
			return err
		}
	}
	return session.Send(nil)
}

func (s *speaker) announce(r route) {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.routes = append(s.routes, r)
	_ = send(s.session, []route{r}) // if this session has ended, the next one sends it
}

func (s *speaker) hear(decoder *wire.Decoder, body []byte) {
	s.hearing.Lock()
	defer s.hearing.Unlock()
	var u wire.Update
	if bad := decoder.Decode(body, &u); bad != nil || u.Fault != nil {
		s.t.Errorf("%v was sent a faulty UPDATE: %x", s.ASN, body)
	}
	for _, p := range u.Withdrawn {
		s.heard[p] = false
	}
	for _, a := range u.Announced {
		for _, p := range a.Prefixes {
			s.heard[p] = true
		}
	}
}

// checkHeard returns an error if a prefix is lacking. It fails the test if the speaker has ever heard of another.
func (s *speaker) checkHeard(want []netip.Prefix) error {
	s.t.Helper()
	s.hearing.Lock()
	defer s.hearing.Unlock()
	for p := range s.heard {
		if !slices.Contains(want, p) {
			s.t.Fatalf("%v was leaked to %v, which has heard of %d prefixes", p, s.ASN, len(s.heard))
		}
	}
	for _, p := range want {
		if !s.heard[p] {
			return fmt.Errorf("%v lacks %v", s.ASN, p)
		}
	}
	return nil
}

func (s *speaker) sessionCount() int {
	s.hearing.Lock()
	defer s.hearing.Unlock()
	return s.sessions
}
