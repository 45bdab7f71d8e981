package session

import (
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/wire"
	"hlpr/configs"
	"hlpr/hlp"
)

const bothFamilies = wire.IPv4 | wire.IPv6

// bgpSpeaker speaks BGP for a neighbor. Its methods run under that neighbor's lock.
type bgpSpeaker struct{ *neighbor }

func (n bgpSpeaker) open() wire.Open {
	router := n.process.router
	o := wire.Open{
		ASN: router.ASN, ID: router.ID, HoldTime: n.HoldTime, Families: bothFamilies,
		FourOctet: true, RouteRefresh: true, ExtendedNextHop: n.Address.Is6(),
		Restart: wire.Restart{Offered: true, Restarting: n.restored && n.flaps == 0, Time: min(n.restartTime, wire.MaxRestartTime)},
	}
	if n.Roles != configs.RolesOff {
		o.Role = wire.RoleOf(n.Relation.Reverse())
	}
	if n.restartTime >= time.Second {
		if o.Restart.Families = bothFamilies; n.restored || n.flaps > 0 {
			o.Restart.Forwarding = bothFamilies
		}
	}
	return o
}

// Open implements bgp.Protocol.
func (n bgpSpeaker) Open() []byte { return n.open().Body() }

// Accept implements bgp.Protocol.
func (n bgpSpeaker) Accept(body []byte) (bgp.Hello, *bgp.Notification) {
	theirs, refusal := wire.ParseOpen(body)
	if refusal == nil {
		refusal = n.open().Check(theirs, n.ASN)
	}
	if refusal == nil && n.Roles == configs.RolesRequired && theirs.Role == wire.NoRole {
		refusal = bgp.Notify(bgp.RoleMismatch, "%v states no role, and we require one", n.ASN)
	}
	return theirs.Hello(), refusal
}

func (n bgpSpeaker) converse(s *stream, open []byte) dialogue {
	theirs, _ := wire.ParseOpen(open) // Accept has passed it
	n.id = theirs.ID
	ours := n.open()
	agreed := ours.Session(theirs)
	forwarded := theirs.Restart.Forwarding
	if ours.Restart.Restarting && theirs.Restart.Offered && !theirs.Restart.Restarting {
		forwarded = bothFamilies // only we have restarted; BIRD sets its bits only after a restart of its own
	}
	return &bgpStream{
		stream: s, theirs: theirs, agreed: agreed, forwarded: forwarded & agreed.Families,
		decoder: wire.NewDecoder(agreed), encoder: wire.NewEncoder(agreed), bgpIn: bgpIn{faulty: map[netip.Prefix]bool{}},
	}
}

// A bgpStream is the dialogue of a BGP session.
type bgpStream struct {
	*stream
	theirs  wire.Open
	agreed  wire.Session
	decoder *wire.Decoder
	encoder *wire.Encoder

	forwarded wire.Families // whose routes from an earlier session still work

	// The neighbor's first next hop of each family. When its session is lost, the routes that have that
	// one turn to their backups at once.
	nextHop4, nextHop6 netip.Addr
	bgpIn
	bgpOut
}

func (s *bgpStream) begin() {
	s.bgpStreams = append(s.bgpStreams, s)
	old, _ := s.adjacency(s.neighbor.Address)
	s.nextHop4, s.nextHop6 = old.NextHop4, old.NextHop6
	s.sweepFamilies(bothFamilies &^ s.forwarded)
	if s.awaited = s.agreed.Families; !s.theirs.Restart.Offered || s.theirs.Restart.Restarting {
		delete(s.resuming, s.neighbor) // its End-of-RIB may never come, or may be waiting for ours
	}
	s.synced = !s.theirs.Restart.Offered
	s.beginExport()
}

func (s *bgpStream) end() {
	s.bgpStreams = slices.DeleteFunc(s.bgpStreams, func(other *bgpStream) bool { return other == s })
	for p := range s.faulty {
		s.acquitRoute(p)
	}
}

func (s *bgpStream) review() { s.reviewExport() }

func (s *bgpStream) describe(adj *hlp.Adjacency) { adj.NextHop4, adj.NextHop6 = s.nextHop4, s.nextHop6 }

func (s *bgpStream) keep(why error) (_ time.Duration, held bool) {
	kept := s.theirs.Restart.Families & s.agreed.Families
	if kept == 0 || !s.isRestart(why) {
		return 0, false
	}
	if others := s.agreed.Families &^ kept; others != 0 && !s.neighbor.retired {
		s.heardRoutes.markStale(s.neighbor.Address)
		s.sweepFamilies(others)
	}
	return min(s.theirs.Restart.Time, s.settings().RestartTime), false
}
