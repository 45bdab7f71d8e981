package configs

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	toml "hlpr/internal/configs/tomlfile"
	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
)

const (
	defaultRestartTime = 30 * time.Second
	bgpPort            = 179
	bgpRestartTime     = 2 * time.Minute // as is customary, and ample for a full table
	defaultMaxNexthops = 256
	// Deleting a nexthop object that routes use walks the whole table under the kernel's network lock,
	// and a carrier loss makes the kernel delete many at once. So their number has a hard limit.
	mostNexthops = 1024
)

// A Source is the text of a configuration file.
type Source struct{ Path, Text string }

// Read reads a file, without checking it.
func Read(path string) (Source, error) {
	text, err := textfile.ReadWithin(inputfile.TOML, path)
	return Source{path, text}, err
}

// Load reads and checks a configuration file.
func Load(path string) (*Config, error) {
	source, err := Read(path)
	if err != nil {
		return nil, err
	}
	return source.Parse()
}

// Parse checks a configuration. The error lists each fault as "file:line: cause".
func (s Source) Parse() (*Config, error) {
	file, err := toml.Parse(s.Path, s.Text)
	if err != nil {
		return nil, err
	}
	file.Version(Version)
	c := &Config{
		Router: readRouter(file.Table("router")),
		HLP:    readHLP(file.Table("hlp")),
		FIB:    readFIB(file.Table("fib")),
		Log:    readLog(file.Table("log")),
	}
	bgp := file.Table("bgp")
	c.BGP.Sessions = readSessions(bgp, bgpPort, bgpRestartTime)
	c.BGP.LocalPref = readLocalPrefs(bgp)
	c.Neighbors = readNeighbors(file.Tables("neighbor"), c)
	if c.Speaks(ProtocolBGP) && c.BGP.Port == c.HLP.Port {
		bgp.Failf("port", "HLP and BGP cannot both have port %d", c.BGP.Port)
	}
	if c.Statement().Providers.Len() > hlp.MaxProviders {
		file.Failf("neighbor", "an AS can have up to %d providers", hlp.MaxProviders)
	}
	c.Policy = readPolicy(file, c)
	c.Probe = readProbe(file, c)
	c.RPKI = readRPKI(file)
	c.Trust = readTrust(file.Table("trust"))
	c.Statics = readStatics(file.Tables("static"))
	readOperation(file, c)
	if err := file.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

func readRouter(t *toml.Table) Router {
	r := Router{ASN: toml.Need(t, "asn", toml.ASN), ID: toml.Need(t, "id", routerID)}
	if r.ASN == hlp.Outside {
		t.Failf("asn", "%v is reserved", r.ASN)
	}
	var err error
	r.Prefixes, err = hlp.PrefixesOf(toml.List(t, "prefixes", toml.Prefix)...)
	if err != nil {
		t.Failf("prefixes", "%w", err)
	}
	anycast := toml.List(t, "anycast", toml.Prefix)
	r.Anycast, err = hlp.PrefixesOf(anycast...)
	if err != nil || r.Anycast.Size() > hlp.MaxAnycastSize {
		t.Failf("anycast", "the anycast prefixes take more than the %d bytes that a record holds", hlp.MaxAnycastSize)
	} else if len(anycast) > 0 {
		ours := slices.Collect(r.Prefixes.All())
		if at := slices.IndexFunc(anycast, func(p netip.Prefix) bool { return p.IsValid() && !slices.Contains(ours, p) }); at >= 0 {
			t.Failf("anycast", "%v is not among our prefixes; list it there too", anycast[at])
		}
	}
	return r
}

var port = toml.Int[uint16](1, math.MaxUint16)

func readHLP(t *toml.Table) HLP {
	return HLP{
		HideThreshold: toml.Get(t, "hide_threshold", hlp.DefaultThreshold, toml.Int(0, hlp.Unlimited)),
		Flooding:      toml.Get(t, "flooding", hlp.Hierarchy, toml.Text[hlp.Scope]),
		Sessions:      readSessions(t, wire.Port, defaultRestartTime),
		DefaultRoute:  toml.Get(t, "default_route", false, toml.Bool),
		OutageHold:    toml.Get(t, "outage_hold", 0, toml.Duration(0, time.Hour)),
	}
}

func readSessions(t *toml.Table, defaultPort uint16, restartTime time.Duration) Sessions {
	return Sessions{
		Port:           toml.Get(t, "port", defaultPort, port),
		UpdateInterval: toml.Get(t, "update_interval", 0, toml.Duration(0, time.Hour)),
		RestartTime:    toml.Get(t, "restart_time", restartTime, toml.Duration(0, time.Hour)),
	}
}

func readFIB(t *toml.Table) FIB {
	f := FIB{
		MaxNexthops: toml.Get(t, "max_nexthops", defaultMaxNexthops, toml.Int(0, mostNexthops)),
		DryRun:      toml.Get(t, "dry_run", false, toml.Bool),
		Source:      toml.List(t, "source", address),
	}
	if compat := toml.Get(t, "nexthop_compat", false, toml.Bool); t.Has("nexthop_compat") {
		f.NexthopCompat = &compat
	}
	checkSources(t, f.Source)
	return f
}

func checkSources(t *toml.Table, sources []netip.Addr) {
	if len(sources) > 2 || len(sources) == 2 && sources[0].Is4() == sources[1].Is4() {
		t.Failf("source", "source takes at most one IPv4 and one IPv6 address")
	}
}

func readLog(t *toml.Table) Log {
	level, _ := zerolog.ParseLevel(toml.Get(t, "level", "info", toml.OneOf("debug", "info", "warn", "error")))
	return Log{Level: level, Format: toml.Get(t, "format", Text, toml.OneOf(Text, JSON))}
}

func readStatics(tables []*toml.Table) []Static {
	var statics []Static
	seen := map[netip.Prefix]bool{}
	for _, t := range tables {
		s := Static{Prefix: toml.Need(t, "prefix", toml.Prefix)}
		if s.Prefix.IsValid() {
			t.Label += " " + s.Prefix.String()
			if seen[s.Prefix] {
				t.Failf("prefix", "there is a static route for this prefix already")
			}
			seen[s.Prefix] = true
		}
		s.Via = toml.Get(t, "via", netip.Addr{}, address)
		if toml.Get(t, "blackhole", false, toml.Bool) == t.Has("via") {
			t.Failf("via", "give either via or blackhole = true")
		}
		if s.Via.Is4() && s.Prefix.Addr().Is6() {
			t.Failf("via", "an IPv6 prefix needs an IPv6 next hop")
		}
		statics = append(statics, s)
	}
	return statics
}
