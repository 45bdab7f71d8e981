package route

import (
	"cmp"
	"math"

	"hlpr/bgp/wire"
	"hlpr/internal/routing"
)

// LocalPrefs is a network's scheme of LOCAL_PREF. The zero LocalPrefs stands for [DefaultLocalPrefs].
type LocalPrefs routing.LocalPrefs

// DefaultLocalPrefs leaves room for every preference between one tier and the next.
var DefaultLocalPrefs = LocalPrefs{Customer: 60_000, Peer: 30_000, Provider: 30_000}

// defaultReach is how far a value may be from one of the default scheme's, and still be of its tier.
const defaultReach = 5_000

// A Tier is why a path has its LOCAL_PREF, before any rule changes that.
type Tier uint8

// The tiers, from worst to best.
const (
	LastResort         Tier = iota // by a backup link, a rule or a community
	CustomerLastResort             // the same, from a customer
	Ordinary                       // from a peer or a provider
	Withdrawn                      // from a customer, where an exception prefers another neighbor
	Preferred                      // from that neighbor
	FromCustomer
)

// IsLastResort reports whether a path of the tier is used only for want of another.
func (t Tier) IsLastResort() bool { return t < Ordinary }

func (t Tier) isCustomers() bool {
	return t == CustomerLastResort || t == Withdrawn || t == FromCustomer
}

func (s LocalPrefs) orDefault() LocalPrefs { return cmp.Or(s, DefaultLocalPrefs) }

// IsDefault reports whether the scheme is the default one.
func (s LocalPrefs) IsDefault() bool { return s.orDefault() == DefaultLocalPrefs }

// Of returns the LOCAL_PREF of a tier. The last resorts divide the range below the relations' values into
// thirds, and so do the tiers of an exception with the gap below the customers' value.
// None of those gets the value that other routers give to routes of any kind by default.
func (s LocalPrefs) Of(t Tier, kind routing.Relation) uint32 {
	s = s.orDefault()
	low, high := min(s.Peer, s.Provider), max(s.Peer, s.Provider)
	var derived uint32
	switch {
	case t == FromCustomer:
		return s.Customer
	case t == Ordinary && kind == routing.Peer:
		return s.Peer
	case t == Ordinary:
		return s.Provider
	case t == LastResort:
		derived = low / 3
	case t == CustomerLastResort:
		derived = low / 3 * 2
	case t == Withdrawn:
		derived = high + (s.Customer-high)/3
	default:
		derived = high + (s.Customer-high)/3*2
	}
	if derived == wire.DefaultLocalPref {
		derived++
	}
	return derived
}

// HasRoom reports whether each tier has a value of its own.
func (s LocalPrefs) HasRoom() bool {
	s = s.orDefault()
	of := func(t Tier) uint32 { return s.Of(t, routing.Provider) }
	return max(s.Peer, s.Provider) < of(Withdrawn) && of(Withdrawn) < of(Preferred) && of(Preferred) < s.Customer
}

// TierOf says what an internal peer means by a LOCAL_PREF, and whether the value is one of the scheme at all.
//
// A customer's path goes to everybody, so taking another for one is a leak. In a scheme that other routers
// have set, values lie close together. There, only the exact value counts, or one above the customers'.
func (s LocalPrefs) TierOf(localPref uint32) (t Tier, inScheme bool) {
	s = s.orDefault()
	near := func(value uint32) bool {
		offset := int64(localPref) - int64(value)
		return offset == 0 || s == DefaultLocalPrefs && offset >= -defaultReach && offset < defaultReach
	}
	if near(s.Peer) || near(s.Provider) {
		return Ordinary, true
	}
	for _, t := range [...]Tier{FromCustomer, Preferred, Withdrawn, LastResort, CustomerLastResort} {
		if near(s.Of(t, routing.Provider)) {
			return t, true
		}
	}
	if localPref > s.Customer {
		return FromCustomer, false
	}
	return Ordinary, false
}

// Plus moves a LOCAL_PREF by a preference, as far as the range of the attribute allows.
func Plus(localPref uint32, p routing.Preference) uint32 {
	return uint32(min(max(int64(localPref)+int64(p), 0), math.MaxUint32))
}
