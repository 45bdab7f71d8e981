package configs

import (
	"math"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	toml "hlpr/internal/tomlfile"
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
		n := readNeighbor(t, c.HLP.Port)
		if n.Address.IsValid() && addresses[n.Address] {
			t.Failf("address", "this address is listed twice")
		}
		addresses[n.Address] = true
		neighbors = append(neighbors, n)

		switch parallel, seen := byAS[n.ASN]; {
		case n.ASN == 0 || n.Relation == 0: // reported already
		case n.ASN == c.Router.ASN:
			t.Failf("asn", "%v is our own AS", n.ASN)
		case !seen:
			byAS[n.ASN] = n
		case parallel.Relation != n.Relation:
			t.Failf("relation", "%v is our %v here but our %v at %v; links to one AS must have one relation",
				n.ASN, n.Relation, parallel.Relation, parallel.Address)
		}
	}
	return neighbors
}

func readNeighbor(t *toml.Table, defaultPort uint16) Neighbor {
	n := Neighbor{Address: toml.Need(t, "address", address)}
	if n.Address.IsValid() {
		t.Label += " " + n.Address.String()
	}
	n.ASN = toml.Need(t, "asn", toml.ASN)
	n.Relation = toml.Need(t, "relation", toml.Text[hlp.Relation])
	n.Protocol = toml.Get(t, "protocol", ProtocolHLP, toml.OneOf(ProtocolHLP))
	n.Description = toml.Get(t, "description", "", toml.String)
	readPolicy(t, &n)
	readTransport(t, &n, defaultPort)
	return n
}

func readPolicy(t *toml.Table, n *Neighbor) {
	cost := toml.Int(1, hlp.MaxLinkCost)
	n.Cost = toml.Get(t, "cost", hlp.DefaultCost, cost)
	n.MinCost = toml.Get(t, "min_cost", 1, cost)
	n.MaxCost = toml.Get(t, "max_cost", hlp.MaxLinkCost, cost)
	n.IndirectPeering = toml.Get(t, "indirect_peering", false, toml.Bool)

	if n.MinCost > n.MaxCost {
		t.Failf("min_cost", "min_cost %v is above max_cost %v", n.MinCost, n.MaxCost)
	}
	onlyFor := func(relation hlp.Relation, key string, set bool) {
		if set && n.Relation != relation && n.Relation != 0 {
			t.Failf(key, "%s applies to a %v, and this neighbor is a %v", key, relation, n.Relation)
		}
	}
	onlyFor(hlp.Customer, "min_cost", n.MinCost != 1)
	onlyFor(hlp.Customer, "max_cost", n.MaxCost != hlp.MaxLinkCost)
	onlyFor(hlp.Peer, "indirect_peering", n.IndirectPeering)
}

func readTransport(t *toml.Table, n *Neighbor, defaultPort uint16) {
	n.Port = toml.Get(t, "port", defaultPort, port)
	n.LocalAddress = toml.Get(t, "local_address", netip.Addr{}, address)
	n.Passive = toml.Get(t, "passive", false, toml.Bool)
	n.HoldTime = toml.Get(t, "hold_time", defaultHoldTime, toml.Duration(0, longestTime))
	n.SendHoldTime = toml.Get(t, "send_hold_time", max(leastSendHoldTime, 2*n.HoldTime), toml.Duration(time.Second, 2*longestTime))
	n.ConnectRetry = toml.Get(t, "connect_retry", defaultConnectRetry, toml.Duration(100*time.Millisecond, time.Hour))

	if n.LocalAddress.IsValid() && n.Address.IsValid() && n.LocalAddress.Is4() != n.Address.Is4() {
		t.Failf("local_address", "local_address %v is not of the neighbor's address family", n.LocalAddress)
	}
	if n.HoldTime != 0 && n.HoldTime < bgp.MinHoldTime || n.HoldTime%time.Second != 0 {
		t.Failf("hold_time", "hold_time must be whole seconds: at least %v, or 0 for no keepalives", bgp.MinHoldTime)
	}
	if n.SendHoldTime <= n.HoldTime {
		t.Failf("send_hold_time", "send_hold_time must be longer than hold_time, which is %v", n.HoldTime)
	}
}
