package routing

// A Relation is what one AS is to another.
type Relation uint8

// The relations, numbered as on the wire.
const (
	Customer Relation = iota + 1
	Peer
	Provider
	Internal // another router of the same AS
)

var relationNames = Names[Relation]{Customer: "customer", Peer: "peer", Provider: "provider", Internal: "internal"}

// Reverse returns the relation as the other AS sees it.
func (r Relation) Reverse() Relation {
	if r == Internal {
		return r
	}
	return Customer + Provider - r
}

func (r Relation) String() string { return relationNames.Of(r) }

// MarshalText returns the relation's name.
func (r Relation) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads a relation's name, in any case.
func (r *Relation) UnmarshalText(text []byte) error { return relationNames.Parse(r, text) }
