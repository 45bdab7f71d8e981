package wire

import "hlpr/internal/routing"

// A Role is what the sender of an OPEN says that it is to the receiver (RFC 9234).
type Role uint8

// The roles, each one above its number on the wire.
const (
	NoRole Role = iota
	RoleProvider
	RoleRouteServer
	RoleRouteServerClient
	RoleCustomer
	RolePeer
	roleUnassigned
)

var roles = [...]struct {
	name     string
	opposite Role
	relation routing.Relation
}{
	NoRole:                {name: "none"},
	RoleProvider:          {"provider", RoleCustomer, routing.Provider},
	RoleRouteServer:       {"route server", RoleRouteServerClient, 0},
	RoleRouteServerClient: {"route server client", RoleRouteServer, 0},
	RoleCustomer:          {"customer", RoleProvider, routing.Customer},
	RolePeer:              {"peer", RolePeer, routing.Peer},
	roleUnassigned:        {name: "unassigned role"},
}

// RoleOf returns the role of a sender that has the given relation to the receiver.
func RoleOf(sender routing.Relation) Role {
	for role, r := range roles {
		if r.relation == sender {
			return Role(role)
		}
	}
	return NoRole
}

// Relation is the inverse of RoleOf. It is zero for the roles that HLP lacks.
func (r Role) Relation() routing.Relation { return roles[min(r, roleUnassigned)].relation }

func (r Role) String() string { return roles[min(r, roleUnassigned)].name }

func (r Role) fits(theirs Role) bool {
	return r == NoRole || theirs == NoRole || roles[min(r, roleUnassigned)].opposite == theirs
}
