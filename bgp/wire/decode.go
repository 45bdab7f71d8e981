package wire

import (
	"net/netip"

	"hlpr/bgp"
)

// An Update is a decoded UPDATE. Apply its withdrawals first: a prefix that is also announced stays.
type Update struct {
	Withdrawn []netip.Prefix
	// Announced holds the routes of the message's own field, then those of MP_REACH_NLRI. Either may have no prefix.
	Announced [2]Announcement
	EndOfRIB  Families // the family whose initial routes are complete, if that is what the message says
	Fault     error    // for the log: why an attribute was discarded, or announced routes are in Withdrawn
}

// An Announcement is routes of one family that share their attributes.
type Announcement struct {
	Attributes Attributes
	Prefixes   []netip.Prefix
}

func (u *Update) clear() {
	u.Withdrawn, u.EndOfRIB, u.Fault = u.Withdrawn[:0], 0, nil
	for i := range u.Announced {
		u.Announced[i] = Announcement{Prefixes: u.Announced[i].Prefixes[:0]}
	}
}

// A Decoder reads the UPDATEs of one session. It is not for concurrent use.
type Decoder struct {
	session Session
	found
	verdict

	// Space that is used again for each message.
	unknown            []Unknown
	standard           []uint32
	large              [][largeSize]byte
	communities, space []byte
	last               Attributes
}

// NewDecoder returns a Decoder for a session.
func NewDecoder(s Session) *Decoder { return &Decoder{session: s} }

// Decode fills u, whose slices it reuses, from the body of an UPDATE. Nothing in u refers to body.
// A notification means that the session must end, and u is then empty.
//
// What needs more than the message is left to the caller: loops, the first AS, whether the next hop
// is ours or can be reached, and the rules for OTC.
func (d *Decoder) Decode(body []byte, u *Update) *bgp.Notification {
	u.clear()
	d.decode(body, u)
	switch d.penalty {
	case reset:
		u.clear()
		return d.why
	case withdraw:
		for i, group := range u.Announced {
			u.Withdrawn = append(u.Withdrawn, group.Prefixes...)
			u.Announced[i] = Announcement{Prefixes: group.Prefixes[:0]}
		}
	}
	u.Fault = d.fault()
	return nil
}

func (d *Decoder) begin() { d.found, d.verdict, d.unknown = found{}, verdict{}, d.unknown[:0] }

func (d *Decoder) decode(body []byte, u *Update) {
	d.begin()
	withdrawn, rest, _ := cutField(body)
	attributes, announced, ok := cutField(rest)
	if !ok {
		d.blame(reset, bgp.MalformedUpdate, nil, "the lengths of its parts exceed its %d bytes", len(body))
		return
	}
	u.Withdrawn = d.ownPrefixes(u.Withdrawn, withdrawn)
	own := &u.Announced[0]
	own.Prefixes = d.ownPrefixes(own.Prefixes, announced)
	d.readAttributes(attributes, len(own.Prefixes) > 0)
	emptied := d.readUnreach(u)
	nextHop, reaches := d.readReach(&u.Announced[1])

	switch {
	case len(announced) > 0 || reaches:
		d.announce(u, nextHop)
	case d.penalty == withdraw:
		d.penalty = reset // the fault may have hidden the routes (RFC 7606, 5.2)
	case len(withdrawn) > 0:
	case len(attributes) == 0:
		u.EndOfRIB = IPv4 & d.session.Families
	case len(attributes) == len(d.unreach.whole):
		u.EndOfRIB = emptied
	}
}

// cutField splits off two bytes of length, and that many more.
func cutField(b []byte) (value, rest []byte, ok bool) {
	if len(b) < 2 || len(b)-2 < int(be.Uint16(b)) {
		return nil, nil, false
	}
	end := 2 + int(be.Uint16(b))
	return b[2:end], b[end:], true
}

// ownPrefixes reads one of the message's own two fields of IPv4 prefixes into the empty list.
func (d *Decoder) ownPrefixes(list []netip.Prefix, b []byte) []netip.Prefix {
	list, ok := parsePrefixes(list, b, IPv4)
	if !ok {
		d.blame(reset, bgp.BadPrefix, nil, "an IPv4 prefix is too long, or cut short")
	} else if len(list) > 0 && !d.session.Families.Has(IPv4) {
		d.blame(discard, bgp.BadPrefix, nil, "the session does not carry IPv4")
		return list[:0]
	}
	return list
}

// family reads the AFI and SAFI of a multiprotocol attribute. It returns zero unless there is more to read.
func (d *Decoder) family(a attribute, leastSize int) Families {
	if a.whole == nil {
		return 0
	} else if len(a.value) < leastSize {
		d.reject(a, bgp.BadOptionalAttribute, "is cut short")
		return 0
	}
	afi, safi := be.Uint16(a.value), a.value[2]
	family := familyFor(afi, safi) & d.session.Families
	if family == 0 {
		d.blame(discard, bgp.BadOptionalAttribute, nil, "the session does not carry AFI %d, SAFI %d", afi, safi)
	}
	return family
}

// readUnreach returns the attribute's family if it lists no prefix.
func (d *Decoder) readUnreach(u *Update) (emptied Families) {
	family := d.family(d.unreach, 3)
	if family == 0 || len(d.unreach.value) == 3 {
		return family
	}
	u.Withdrawn = d.prefixesOf(d.unreach, u.Withdrawn, d.unreach.value[3:], family)
	return 0
}

// readReach returns the next hop, and whether the attribute has routes, be they of another family.
func (d *Decoder) readReach(group *Announcement) (nextHop []byte, reaches bool) {
	const fixed = 5 // AFI, SAFI, the next hop's length, and a reserved byte after the next hop
	family, value := d.family(d.reach, fixed), d.reach.value
	if family == 0 {
		return nil, len(value) > fixed
	}
	size := int(value[3])
	ipv6 := (size == 16 || size == 32) && (family == IPv6 || d.session.ExtendedNextHop)
	if len(value) < fixed+size || !ipv6 && (size != 4 || family != IPv4) {
		d.blame(reset, bgp.BadOptionalAttribute, d.reach.whole, "%v routes cannot have this next hop of %d bytes", family, size)
		return nil, false
	}
	group.Prefixes = d.prefixesOf(d.reach, group.Prefixes, value[fixed+size:], family)
	return value[4 : 4+size], len(group.Prefixes) > 0
}

func (d *Decoder) prefixesOf(a attribute, list []netip.Prefix, b []byte, family Families) []netip.Prefix {
	list, ok := parsePrefixes(list, b, family)
	if !ok {
		d.reject(a, bgp.BadOptionalAttribute, "has a prefix that is too long, or cut short")
	}
	return list
}

// announce gives each group of prefixes its attributes.
func (d *Decoder) announce(u *Update, reachNextHop []byte) {
	d.require(kindOrigin)
	d.require(kindPath)
	if len(u.Announced[0].Prefixes) > 0 {
		d.require(kindNextHop)
	}
	for i, nextHop := range [...][]byte{d.nextHop, reachNextHop} {
		group := &u.Announced[i]
		if len(group.Prefixes) == 0 || d.penalty >= withdraw {
			continue
		}
		global, linkLocal := parseNextHop(nextHop)
		if !global.IsValid() && !linkLocal.IsValid() || global.IsMulticast() || global == broadcast {
			first, _ := netip.AddrFromSlice(nextHop[:min(len(nextHop), 16)])
			d.blame(withdraw, bgp.BadNextHop, nil, "%v cannot be a next hop", first)
			return
		}
		group.Attributes = d.pack(global, linkLocal)
	}
}

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

func (d *Decoder) require(k kind) {
	if !d.seen.has(k) {
		d.blame(withdraw, bgp.MissingAttribute, []byte{byte(k)}, "%v is missing", k)
	}
}

func parseNextHop(b []byte) (global, linkLocal netip.Addr) {
	split := min(len(b), 16)
	first, _ := netip.AddrFromSlice(b[:split])
	second, _ := netip.AddrFromSlice(b[split:])
	return sortNextHops(first, second)
}
