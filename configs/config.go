// Package configs is the schema of a router's configuration file, and its loader.
// docs/configuration.md describes each key. The package imports hlp.
package configs

import (
	"net/netip"
	"time"

	"github.com/rs/zerolog"

	"hlpr/hlp"
	"hlpr/hlp/decision"
)

// Version is the version of the file format. A file without a version key is of version 1.
const Version = 1

// A Config is a checked configuration, with every default filled in.
type Config struct {
	Router    Router
	HLP       HLP
	Decision  Decision
	FIB       FIB
	Log       Log
	Neighbors []Neighbor
	Statics   []Static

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
}

// HLP is the [hlp] table.
type HLP struct {
	HideThreshold  hlp.Threshold
	Flooding       hlp.Scope
	Port           uint16
	UpdateInterval time.Duration // zero for triggered updates
	OutageHold     time.Duration
	RestartTime    time.Duration
}

// Decision is the [decision] table.
type Decision struct {
	Algorithm Algorithm
}

// An Algorithm names a way of ranking routes.
type Algorithm string

// Standard is HLP's selection order.
const Standard Algorithm = "standard"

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

// ProtocolHLP is the default protocol.
const ProtocolHLP Protocol = "hlp"

// Neighbor is one [[neighbor]] table.
type Neighbor struct {
	Address     netip.Addr
	ASN         hlp.ASN
	Relation    hlp.Relation
	Protocol    Protocol
	Description string

	Cost             hlp.Cost
	MinCost, MaxCost hlp.Cost
	IndirectPeering  bool

	Port         uint16
	LocalAddress netip.Addr
	Passive      bool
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

// Policy returns the settings of the decision engine.
func (c *Config) Policy() decision.Config {
	policy := decision.Config{Self: c.Router.ASN, Scope: c.HLP.Flooding, Threshold: c.HLP.HideThreshold}
	for _, n := range c.Neighbors {
		policy.Audience |= n.Class()
	}
	return policy
}
