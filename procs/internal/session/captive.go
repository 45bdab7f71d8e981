package session

import (
	"hlpr/bgp"
	"hlpr/configs"
	"hlpr/hlp"
)

// A link is captive if it is the only way into and out of its customer's cone. When such a link fails,
// nobody anywhere has another route to turn to, so the news can wait: with outage_hold, both ends keep
// it to themselves, and an outage that ends in time costs the rest of the network nothing.

// reviewCaptivity works out whether we are captive ourselves, and tells our provider if that is news.
func (p *process) reviewCaptivity() {
	var exits []*neighbor
	captive := true
	for _, n := range p.neighbors {
		if n.Relation == hlp.Customer {
			captive = captive && n.saysCaptive
		} else {
			exits = append(exits, n)
		}
	}
	for _, n := range exits {
		is := captive && len(exits) == 1 && n.Relation == hlp.Provider && n.Protocol == configs.ProtocolHLP
		if s := p.streams[n]; n.captive.Swap(is) != is && s != nil {
			s.talk.review()
		}
	}
}

// holdsOutage reports whether to keep the end of a session to ourselves. One that was ended on purpose is no outage.
func (s *hlpStream) holdsOutage(why error) bool {
	n := s.neighbor
	captive := n.captive.Load() || n.Relation == hlp.Customer && n.saysCaptive
	return captive && s.config.HLP.OutageHold > 0 && !bgp.IsDeliberate(why)
}
