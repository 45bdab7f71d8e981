package configs

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/bgp/decision"
	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/bgp/route"
	"hlpr/internal/configs/policyfile"
	toml "hlpr/internal/configs/tomlfile"
)

const (
	defaultHoldTime     = 90 * time.Second // as RFC 4271 suggests
	leastSendHoldTime   = 8 * time.Minute  // of the default, as RFC 9687 suggests
	defaultConnectRetry = 5 * time.Second
	longestTime         = math.MaxUint16 * time.Second
)

func readNeighbors(tables []*toml.Table, c *Config) []Neighbor {
	var neighbors []Neighbor
	addresses := map[netip.Addr]bool{}
	byAS := map[hlp.ASN]Neighbor{}
	for _, t := range tables {
		n := readNeighbor(t, c)
		if n.Address.IsValid() && addresses[n.Address] {
			t.Failf("address", "this address is listed twice")
		}
		addresses[n.Address] = true
		neighbors = append(neighbors, n)

		switch parallel, seen := byAS[n.ASN]; {
		case n.ASN == 0 || n.Relation == 0: // reported already
		case n.ASN == c.Router.ASN && n.Relation != hlp.Internal:
			t.Failf("asn", `%v is our own AS; another of its routers has relation = "internal"`, n.ASN)
		case n.ASN != c.Router.ASN && n.Relation == hlp.Internal:
			t.Failf("asn", "an internal neighbor is a router of our own AS, which is %v", c.Router.ASN)
		case !seen:
			byAS[n.ASN] = n
		case parallel.RelationName() != n.RelationName():
			t.Failf("relation", `%v is our %v here but our %v at %v; links to one AS must have one relation, which may be "complex"`,
				n.ASN, n.RelationName(), parallel.RelationName(), parallel.Address)
		}
	}
	return neighbors
}

func readNeighbor(t *toml.Table, c *Config) Neighbor {
	n := Neighbor{Address: toml.Need(t, "address", address)}
	if n.Address.IsValid() {
		t.Label += " " + n.Address.String()
	}
	n.ASN = toml.Need(t, "asn", toml.ASN)
	name := toml.Need(t, "relation", toml.OneOf("customer", "peer", "provider", "internal", policy.Sibling, policy.Complex))
	if name == policy.Sibling || name == policy.Complex {
		n.Relation, n.Arrangement = hlp.Peer, name
	} else if name != "" {
		_ = n.Relation.UnmarshalText([]byte(name)) // it is one of their names
	}
	n.Protocol = toml.Get(t, "protocol", ProtocolHLP, toml.OneOf(ProtocolHLP, ProtocolBGP))
	n.Description = toml.Get(t, "description", "", toml.String)
	readTerms(t, &n)
	readBGP(t, &n)
	readLimits(t, &n)
	readTransport(t, &n, c.SessionsOf(n.Protocol).Port)
	return n
}

// RelationName returns the relation as the file has it.
func (n Neighbor) RelationName() string { return cmp.Or(string(n.Arrangement), n.Relation.String()) }

func readPolicy(file *toml.Table, c *Config) policy.Policy {
	router := policyfile.Router{ASN: c.Router.ASN, ParseASN: toml.ASN, LocalPrefs: route.LocalPrefs(c.BGP.LocalPref)}
	for _, n := range c.Neighbors {
		router.Neighbors = append(router.Neighbors, policyfile.Neighbor{
			Neighbor: n.Subject(), Arrangement: n.Arrangement, Indirect: n.IndirectPeering, Backup: n.Backup, BGP: n.Protocol == ProtocolBGP,
		})
	}
	return router.Read(file)
}

func readTerms(t *toml.Table, n *Neighbor) {
	cost := toml.Int(1, hlp.MaxLinkCost)
	n.Cost = toml.Get(t, "cost", hlp.DefaultCost, cost)
	n.MinCost = toml.Get(t, "min_cost", 1, cost)
	n.MaxCost = toml.Get(t, "max_cost", hlp.MaxLinkCost, cost)
	n.IndirectPeering = toml.Get(t, "indirect_peering", false, toml.Bool)
	n.AcceptExceptions = toml.Get(t, "accept_exceptions", true, toml.Bool)
	n.Stub = toml.Get(t, "stub", false, toml.Bool)
	n.Backup = toml.Get(t, "backup", false, toml.Bool)
	n.MED = toml.Get(t, "med", 0, toml.Int[uint32](0, math.MaxUint32))
	n.Weight = toml.Get(t, "weight", 1, toml.Int[uint8](1, math.MaxUint8))

	if n.MinCost > n.MaxCost {
		t.Failf("min_cost", "min_cost %v is above max_cost %v", n.MinCost, n.MaxCost)
	}
	onlyFor := func(relation hlp.Relation, key string, set bool) {
		if set && n.Relation != relation && n.Relation != 0 {
			t.Failf(key, "%s applies to a %v, and this neighbor's relation is %q", key, relation, n.RelationName())
		}
	}
	onlyFor(hlp.Customer, "min_cost", n.MinCost != 1)
	onlyFor(hlp.Customer, "max_cost", n.MaxCost != hlp.MaxLinkCost)
	onlyFor(hlp.Customer, "stub", n.Stub)
	onlyFor(hlp.Peer, "indirect_peering", n.IndirectPeering)
	onlyFor(hlp.Customer, "accept_exceptions", !n.AcceptExceptions)
	if n.Relation == hlp.Internal && (n.Backup || n.MED != 0 || n.Weight != 1) {
		t.Failf("relation", "backup, med and weight apply to links between ASes")
	}
}

func readBGP(t *toml.Table, n *Neighbor) {
	// The roles have no word for more than the plain relations, nor for an internal one.
	plain, roles := n.Arrangement == "" && !n.IndirectPeering && n.Relation != hlp.Internal, RolesOff
	if plain && n.Protocol == ProtocolBGP {
		roles = RolesOn
	}
	n.Roles = toml.Get(t, "roles", roles, toml.OneOf(RolesOff, RolesOn, RolesRequired))
	n.ASSet = toml.Get(t, "as_set", false, toml.Bool)
	switch {
	case n.Protocol != ProtocolBGP:
		for key, set := range map[string]bool{"roles": n.Roles != RolesOff, "as_set": n.ASSet} {
			if set {
				t.Failf(key, `%s applies to a neighbor with protocol = "bgp"`, key)
			}
		}
	case n.Roles != RolesOff && !plain:
		t.Failf("roles", "roles are for a plain customer, peer or provider")
	case max(n.Cost, n.MinCost) > decision.MaxPrepend && n.Relation != hlp.Internal:
		key := "cost"
		if n.MinCost > n.Cost {
			key = "min_cost"
		}
		t.Failf(key, "in BGP a cost is the length of a path, so a link can cost at most %d", decision.MaxPrepend)
	}
}

func readTransport(t *toml.Table, n *Neighbor, defaultPort uint16) {
	n.Port = toml.Get(t, "port", defaultPort, port)
	n.LocalAddress = toml.Get(t, "local_address", netip.Addr{}, address)
	n.OtherAddress = toml.Get(t, "other_address", netip.Addr{}, address)
	n.PasswordFile = toml.Get(t, "password_file", "", secretPath)
	n.TTLSecurity = toml.Get(t, "ttl_security", false, toml.Bool)
	n.Passive = toml.Get(t, "passive", false, toml.Bool)
	n.HoldTime = toml.Get(t, "hold_time", defaultHoldTime, toml.Duration(0, longestTime))
	n.SendHoldTime = toml.Get(t, "send_hold_time", max(leastSendHoldTime, 2*n.HoldTime), toml.Duration(time.Second, 2*longestTime))
	n.ConnectRetry = toml.Get(t, "connect_retry", defaultConnectRetry, toml.Duration(100*time.Millisecond, time.Hour))

	if n.LocalAddress.IsValid() && n.Address.IsValid() && n.LocalAddress.Is4() != n.Address.Is4() {
		t.Failf("local_address", "local_address %v is not of the neighbor's address family", n.LocalAddress)
	}
	if n.OtherAddress.IsValid() && (n.Relation != hlp.Internal || n.OtherAddress.Is4() == n.Address.Is4()) {
		t.Failf("other_address", "other_address is for an internal neighbor's address in the other family")
	}
	if n.HoldTime != 0 && n.HoldTime < bgp.MinHoldTime || n.HoldTime%time.Second != 0 {
		t.Failf("hold_time", "hold_time must be whole seconds: at least %v, or 0 for no keepalives", bgp.MinHoldTime)
	}
	if n.SendHoldTime <= n.HoldTime {
		t.Failf("send_hold_time", "send_hold_time must be longer than hold_time, which is %v", n.HoldTime)
	}
}
