package decision

import (
	"net/netip"

	"hlpr/hlp"
	"hlpr/internal/bgp/border"
	"hlpr/internal/bgp/route"
)

// A Choice is the BGP route for a prefix, as far as forwarding goes. The zero Choice stands for none.
// It names no path, so that a whole table shares a handful of them.
type Choice route.Choice

// Exists reports whether c is a route at all.
func (c *Choice) Exists() bool { return (*route.Choice)(c).Exists() }

// Uses reports whether any packet may go to a neighbor that is concerned.
func (c *Choice) Uses(concerned func(neighbor netip.Addr) bool) bool {
	return (*route.Choice)(c).Uses(concerned)
}

// Beats reports whether the choice wins over an HLP route for the same prefix. A customer route wins
// whatever its protocol, and then HLP does; but a last resort is still that.
func (c *Choice) Beats(r *hlp.Route) bool { return border.Beats((*route.Choice)(c), r) }

// These are the parts of what an Engine gives.
type (
	// A NextHop is where a neighbor wants packets sent.
	NextHop = route.NextHop
	// A RankedHop is where the packets of one neighbor AS go, because of its own ranking.
	RankedHop = route.RankedHop
	// An Advert is what we have to say of a prefix. The zero Advert stands for none.
	Advert = route.Advert
	// An Offer is a route that we use, ready to be exported.
	Offer = route.Offer
	// A View is what a neighbor AS is offered instead, because of its own ranking.
	View = route.View
	// An Explanation is the engine's account of one prefix.
	Explanation = border.Explanation
	// A Candidate is a neighbor's route, and what became of it.
	Candidate = border.Candidate
)

// These verdicts are among those that only BGP routes get.
const (
	LostToHLP    = border.LostToHLP
	LostToOwn    = border.LostToOwn
	WrongFirstAS = border.WrongFirstAS
	Leaked       = border.Leaked
)

// MaxPrepend is the most that a cost can lengthen a path at one time.
const MaxPrepend = route.MaxPrepend
