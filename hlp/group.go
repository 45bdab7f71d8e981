package hlp

import (
	"encoding/json"
	"errors"
	"net/netip"
	"slices"
)

// A Member is what one router tells the others of its AS about itself.
type Member struct {
	ID        netip.Addr `json:"id"`
	Leader    netip.Addr `json:"leader"`    // the router ID of its group's leader, which may be its own
	Followers RouterIDs  `json:"followers"` // the routers that follow it
	Routers   uint16     `json:"routers"`   // how many the AS has, by its configuration
	Scope     Scope      `json:"flooding"`
	Threshold Threshold  `json:"hide_threshold"`
	Statement
}

// A Group is the routers of an AS that communicate with each other, and so act as one.
// The zero Group is that of an AS with a single router.
type Group struct {
	Members RouterIDs  `json:"members"`         // the leader first
	Routers uint16     `json:"routers"`         // how many the AS has
	Leader  netip.Addr `json:"leader,omitzero"` // the leader's address as our neighbor; unset if we lead

	// While a router is missing it may be acting by itself, so link state cannot speak for the AS.
	// Apart says that neighbors get an FPV for every route. Opaque says that our LSAs keep SPF from
	// passing through us. The first begins a little before the second and ends a little after it.
	Apart  bool `json:"apart"`
	Opaque bool `json:"opaque"`

	Scope     Scope     `json:"flooding"`       // the leader's
	Threshold Threshold `json:"hide_threshold"` // the leader's
	Statement           // of all members
}

// Exists reports whether the AS has several routers.
func (g Group) Exists() bool { return g.Routers > 1 }

// Flooding returns the scope in force at a router that is configured with its own.
func (g Group) Flooding(own Scope) Scope {
	switch {
	case g.Opaque:
		return Cone
	case g.Exists():
		return g.Scope
	}
	return own
}

// RouterIDs is a list of router IDs. The zero RouterIDs is empty.
type RouterIDs struct{ packed string }

// RouterIDsOf packs a list, in rising order.
func RouterIDsOf(ids ...netip.Addr) RouterIDs {
	var b []byte
	for _, id := range slices.Compact(slices.SortedFunc(slices.Values(ids), netip.Addr.Compare)) {
		b = append(b, id.AsSlice()...)
	}
	return RouterIDs{string(b)}
}

// List returns the IDs.
func (r RouterIDs) List() []netip.Addr {
	ids := make([]netip.Addr, len(r.packed)/4)
	for i := range ids {
		ids[i], _ = netip.AddrFromSlice([]byte(r.packed[4*i:][:4]))
	}
	return ids
}

// MarshalJSON returns an array of addresses.
func (r RouterIDs) MarshalJSON() ([]byte, error) { return json.Marshal(r.List()) }

// UnmarshalJSON is the inverse of MarshalJSON.
func (r *RouterIDs) UnmarshalJSON(b []byte) error {
	var ids []netip.Addr
	err := json.Unmarshal(b, &ids)
	if slices.ContainsFunc(ids, func(id netip.Addr) bool { return !id.Is4() }) {
		return errors.New("a router ID is an IPv4 address")
	}
	*r = RouterIDsOf(ids...)
	return err
}

// MarshalBinary returns four bytes for each ID.
func (r RouterIDs) MarshalBinary() ([]byte, error) { return []byte(r.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary.
func (r *RouterIDs) UnmarshalBinary(b []byte) error {
	if len(b)%4 != 0 {
		return errors.New("router IDs take four bytes each")
	}
	r.packed = string(b)
	return nil
}
