package speaker

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
)

// savedVersion is that of a Saved.
const savedVersion = 1

// Saved is what a successor needs, beside the tables, to go on with a session. It counts all that has been given to
// Send as sent, and all that has been given to Receive as heard.
type Saved struct {
	Version int        `json:"version"`
	Peer    netip.Addr `json:"peer"`
	Local   netip.Addr `json:"local"`
	Open    []byte     `json:"open"` // the peer's

	Awaited wire.Families `json:"awaited"`
	Synced  bool          `json:"synced"`

	NextHops [2]route.NextHops `json:"next_hops"` // ours, for IPv4 and IPv6
	Repeat   wire.Families     `json:"repeat"`
	Asks     bool              `json:"asks"`
	OwesEnd  bool              `json:"owes_end"`
	Sent     []SavedRoute      `json:"sent"`
}

// A SavedRoute is one that the peer has. Its attributes are zero if it may have any.
type SavedRoute struct {
	Prefix     netip.Prefix    `json:"prefix"`
	Attributes wire.Attributes `json:"attributes"`
}

// Save returns the state of a session. It fails while routes of an earlier one remain.
func (s *Speaker) Save(addr netip.Addr) (Saved, error) {
	x := s.sessionWith(addr)
	if x == nil || x.isOver() || !x.IsClean() {
		return Saved{}, fmt.Errorf("%v has no session, or still has routes of an earlier one", addr)
	}
	saved := Saved{
		Version: savedVersion, Peer: addr, Local: x.local, Open: x.theirs.Body(), Awaited: x.awaited, Synced: x.synced,
		NextHops: [2]route.NextHops{x.encoding.nextHops4, x.encoding.nextHops6}, Repeat: x.repeat, Asks: x.asks, OwesEnd: x.owesEnd,
	}
	x.beliefs(func(p netip.Prefix, b belief) { saved.Sent = append(saved.Sent, SavedRoute{p, b.attributes}) })
	slices.SortFunc(saved.Sent, func(a, b SavedRoute) int { return a.Prefix.Compare(b.Prefix) })
	return saved, nil
}

// Resume takes the place of Up for a session that an earlier speaker has saved. It follows Restore and SetLink.
// Once the adverts are complete, the peer is sent only what has changed since. If Resume fails, close the connection.
func (s *Speaker) Resume(now time.Time, saved Saved) error {
	if saved.Version != savedVersion {
		return fmt.Errorf("the session was saved in version %d, and only version %d is known", saved.Version, savedVersion)
	}
	p := s.peers[saved.Peer]
	if p == nil || p.session != nil {
		return fmt.Errorf("%v is no peer, or has another session", saved.Peer)
	}
	if _, refusal := p.handshake.Accept(saved.Open); refusal != nil {
		return fmt.Errorf("the OPEN of %v is no longer acceptable: %w", saved.Peer, refusal)
	}
	if !p.Resume(now) {
		return errors.New("the session's routes have not been kept")
	}
	p.stopResuming()
	x := p.newSession(saved.Open, saved.Local)
	x.awaited, x.synced, x.repeat, x.asks, x.owesEnd = saved.Awaited, saved.Synced, saved.Repeat, saved.Asks, saved.OwesEnd
	x.encoding.nextHops4, x.encoding.nextHops6 = saved.NextHops[0], saved.NextHops[1]
	for _, r := range saved.Sent {
		x.lag.set(r.Prefix, belief{r.Attributes, r.Attributes.IsZero()})
	}
	x.review()
	return nil
}
