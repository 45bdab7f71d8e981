// Package configs is the schema of a router's configuration file, and its loader.
// docs/configuration.md describes each key. The package imports hlp and its engines.
package configs

import (
	"net/netip"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/hlp/linkstate"
	"hlpr/hlp/policy"
)

// Version is the version of the file format. A file without a version key is of version 1.
const Version = 1

// A Config is a checked configuration, with every default filled in.
type Config struct {
	Router    Router
	HLP       HLP
	BGP       BGP
	FIB       FIB
	Log       Log
	Neighbors []Neighbor
	Statics   []Static
	Policy    policy.Policy
	Probe     Probe
	RPKI      RPKI
	Trust     Trust

	Supervisor Supervisor
	Processes  map[string]Process
	Web        Web
	Bus        Bus
}

// Router is the [router] table.
type Router struct {
	ASN      hlp.ASN
	ID       netip.Addr
	Prefixes hlp.Prefixes
	Anycast  hlp.Prefixes
}

// HLP is the [hlp] table.
type HLP struct {
	HideThreshold hlp.Threshold
	Flooding      hlp.Scope
	OutageHold    time.Duration
	DefaultRoute  bool
	Sessions
}

// BGP is the [bgp] table.
type BGP struct {
	Sessions
	LocalPref LocalPrefs
}

// Sessions are the settings that each protocol has.
type Sessions struct {
	Port           uint16
	UpdateInterval time.Duration // zero for triggered updates
	RestartTime    time.Duration
}

// SessionsOf returns the settings of one protocol.
func (c *Config) SessionsOf(p Protocol) Sessions {
	if p == ProtocolBGP {
		return c.BGP.Sessions
	}
	return c.HLP.Sessions
}

// Speaks reports whether any neighbor has a protocol.
func (c *Config) Speaks(p Protocol) bool {
	return slices.ContainsFunc(c.Neighbors, func(n Neighbor) bool { return n.Protocol == p })
}

// FIB is the [fib] table.
type FIB struct {
	NexthopCompat *bool // nil leaves the kernel's setting alone
	MaxNexthops   int
	DryRun        bool
	Source        []netip.Addr // at most one of each family
}

// Log is the [log] table.
type Log struct {
	Level  zerolog.Level
	Format LogFormat
}

// A LogFormat is the form of a log's lines.
type LogFormat string

// The formats.
const (
	Text LogFormat = "text"
	JSON LogFormat = "json"
)

// A Protocol names what we speak with a neighbor.
type Protocol string

// The protocols.
const (
	ProtocolHLP Protocol = "hlp"
	ProtocolBGP Protocol = "bgp"
)

// Roles says how a BGP session uses the roles of RFC 9234.
type Roles string

// The ways.
const (
	RolesOff      Roles = "off"
	RolesOn       Roles = "on" // we state ours, and the neighbor's must fit if it states one
	RolesRequired Roles = "required"
)

// Neighbor is one [[neighbor]] table.
type Neighbor struct {
	Address     netip.Addr
	ASN         hlp.ASN
	Relation    hlp.Relation // as it is published
	Arrangement policy.Arrangement
	Protocol    Protocol
	Description string

	Cost             hlp.Cost
	MinCost, MaxCost hlp.Cost
	IndirectPeering  bool
	AcceptExceptions bool
	Backup           bool
	MED              uint32
	Weight           uint8 // its share of the traffic under multipath

	Stub bool
	Limits

	// These are for BGP.
	ASSet bool
	Roles Roles

	Port         uint16
	LocalAddress netip.Addr
	OtherAddress netip.Addr // an internal neighbor's, in the other family
	Passive      bool
	PasswordFile string
	TTLSecurity  bool
	HoldTime     time.Duration
	SendHoldTime time.Duration
	ConnectRetry time.Duration
}

// Class returns the class of neighbor that n belongs to.
func (n Neighbor) Class() hlp.Audience { return hlp.AudienceOf(n.Relation, n.IndirectPeering) }

// Static is one [[static]] table.
type Static struct {
	Prefix netip.Prefix
	Via    netip.Addr // unset for a blackhole
}

// Subject returns what policy knows of the neighbor.
func (n Neighbor) Subject() policy.Neighbor {
	return policy.Neighbor{Address: n.Address, ASN: n.ASN, Relation: n.Relation}
}

// ForDecision returns what the decision engines know of the neighbor.
func (n Neighbor) ForDecision() decision.Neighbor {
	return decision.Neighbor{
		Neighbor: n.Subject(), Indirect: n.IndirectPeering, Sibling: n.Arrangement == policy.Sibling, RefuseExceptions: !n.AcceptExceptions,
		BGP: n.Protocol == ProtocolBGP, Roles: n.Roles != RolesOff, ASSet: n.ASSet,
		Backup: n.Backup, MinCost: n.MinCost, MaxCost: n.MaxCost, Cost: n.Cost, OtherAddress: n.OtherAddress,
	}
}

// ForDecision returns the settings of the decision engines.
func (c *Config) ForDecision() decision.Config {
	d := decision.Config{
		Self: c.Router.ASN, Scope: c.HLP.Flooding, Threshold: c.HLP.HideThreshold, Policy: c.Policy, DefaultRoute: c.HLP.DefaultRoute,
		Probed: c.Probe.Moves == MovesRank, Validates: c.Validates(), RouterID: c.Router.ID, LocalPrefs: c.BGP.LocalPref,
	}
	for _, n := range c.Neighbors {
		d.Neighbors = append(d.Neighbors, n.ForDecision())
	}
	return d
}

// ForLinkState returns the settings of the link-state base.
func (c *Config) ForLinkState() linkstate.Settings {
	return linkstate.Settings{Scope: c.HLP.Flooding, Trails: c.Policy.NeedsTrails() || c.Speaks(ProtocolBGP)}
}

// Statement returns what this router adds to the record of its AS, but for its key.
func (c *Config) Statement() hlp.Statement {
	var providers []hlp.ASN
	for _, n := range c.Neighbors {
		if n.Relation == hlp.Provider && n.Protocol == ProtocolHLP {
			providers = append(providers, n.ASN)
		}
	}
	slices.Sort(providers)
	return hlp.Statement{Prefixes: c.Router.Prefixes, Anycast: c.Router.Anycast, Providers: hlp.PathOf(slices.Compact(providers)...)}
}

// InternalAddresses returns the addresses of the other routers of our AS.
func (c *Config) InternalAddresses() (addresses []netip.Addr) {
	for _, n := range c.Neighbors {
		if n.Relation == hlp.Internal {
			addresses = append(addresses, n.Address)
		}
		if n.OtherAddress.IsValid() {
			addresses = append(addresses, n.OtherAddress)
		}
	}
	return addresses
}
