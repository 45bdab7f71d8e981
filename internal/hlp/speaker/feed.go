package speaker

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"hlpr/hlp/wire"
)

// A feed is the update group of one class: the neighbors that have been told everything, and that policy does not
// single out. They share one outbox, which each Settle empties into one batch. A neighbor that cannot take that
// batch goes on with an outbox of its own, until it has caught up.
type feed struct {
	outbox
	members []*session
}

// joinFeed is for a session with an empty outbox, at a time when the feeds' are empty too.
func (x *session) joinFeed() {
	s := x.speaker
	at := slices.IndexFunc(s.feeds, func(f *feed) bool { return f.class == x.class })
	if at < 0 {
		at = len(s.feeds)
		s.feeds = append(s.feeds, &feed{outbox: outbox{class: x.class, to: recipientsOf(x.class, netip.Addr{})}})
	}
	x.feed, s.apart = s.feeds[at], without(s.apart, x)
	x.feed.members = append(x.feed.members, x)
	x.outbox = outbox{class: x.class, to: x.to} // which gives its memory back
}

func (x *session) leaveFeed() {
	f := x.feed
	if f == nil {
		return
	}
	for link, believed := range f.lsas.All() {
		x.lsas.Push(link, believed)
	}
	for dest, believed := range f.fpvs.All() {
		x.fpvs.Push(dest, believed)
	}
	x.feed, f.members, x.speaker.apart = nil, without(f.members, x), append(x.speaker.apart, x)
	x.wake()
}

func (s *Speaker) flush(now time.Time, f *feed) {
	if f.len() == 0 {
		return
	}
	for _, x := range slices.Clone(f.members) {
		if !x.pace.Takes() {
			x.leaveFeed()
		}
	}
	u := &wire.Update{}
	s.take(&f.outbox, u, math.MaxInt)
	if len(f.members) == 0 || isEmpty(u) {
		return
	}
	b, origins := &Batch{Updates: []*wire.Update{u}}, f.members[0].originsToVouchFor(u)
	for _, x := range f.members {
		x.queueRecords(origins...)
		x.send(now, b)
	}
}

func isEmpty(u *wire.Update) bool { return len(u.LSAs)+len(u.FPVs)+len(u.ASDown)+len(u.Records) == 0 }
