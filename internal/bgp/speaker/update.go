package speaker

import (
	"net/netip"

	"hlpr/bgp/wire"
	"hlpr/internal/bgp/route"
)

// A batch of UPDATEs closes at that many prefixes, or bytes of attributes.
const (
	batchRows  = 2048
	batchBytes = 256 << 10
)

// An encoding is all that goes into a member's UPDATEs besides its group's routes.
type encoding struct {
	wire.Session
	nextHops4, nextHops6 route.NextHops // zero for a family that cannot be sent
}

func (e *encoding) nextHops(family wire.Families) route.NextHops {
	if family == wire.IPv4 {
		return e.nextHops4
	}
	return e.nextHops6
}

// differsFrom returns the families in which the next hops do.
func (e *encoding) differsFrom(other *encoding) (families wire.Families) {
	for family := range bothFamilies.All() {
		if e.nextHops(family) != other.nextHops(family) {
			families |= family
		}
	}
	return families
}

// An update is news for some members, with each prefix once. It is encoded once for those with equal encodings.
type update struct {
	announcements []announcement
	index         map[announcementKey]int
	last          int // the announcement that was last added to
	routes, size  int
	encoded       map[encoding][]byte
}

type announcementKey struct {
	attributes wire.Attributes // zero for withdrawals
	family     wire.Families
}

type announcement struct {
	announcementKey
	prefixes []netip.Prefix
}

// add takes prefixes of one family.
func (u *update) add(a wire.Attributes, prefixes ...netip.Prefix) {
	key := announcementKey{a, wire.FamilyOf(prefixes[0])}
	if u.routes == 0 || u.announcements[u.last].announcementKey != key {
		u.last = u.ensure(key)
	}
	u.announcements[u.last].prefixes = append(u.announcements[u.last].prefixes, prefixes...)
	u.routes += len(prefixes)
}

func (u *update) ensure(key announcementKey) int {
	if at, exists := u.index[key]; exists {
		return at
	}
	if u.index == nil {
		u.index = map[announcementKey]int{}
	}
	u.index[key] = len(u.announcements)
	u.announcements = append(u.announcements, announcement{announcementKey: key})
	u.size += key.attributes.Size()
	return len(u.announcements) - 1
}

func (u *update) encodeFor(x *session) []byte {
	if data, done := u.encoded[x.encoding]; done || u.routes == 0 {
		return data
	}
	const bytesPerMessage, bytesPerPrefix = 48, 5
	data := make([]byte, 0, u.size+bytesPerMessage*len(u.announcements)+bytesPerPrefix*u.routes)
	for _, a := range u.announcements {
		data = x.appendAnnouncement(data, a)
	}
	if u.encoded == nil {
		u.encoded = map[encoding][]byte{}
	}
	u.encoded[x.encoding] = data
	return data
}

func (x *session) appendAnnouncement(data []byte, a announcement) []byte {
	if !a.attributes.IsZero() {
		longer, err := x.encoder.AppendAnnounce(data, x.encoding.nextHops(a.family).Fill(a.attributes), a.prefixes)
		if err == nil {
			return longer
		}
		x.speaker.out.Unsendable(x.Address, a.prefixes[0], err)
	}
	return x.encoder.AppendWithdraw(data, a.prefixes)
}
