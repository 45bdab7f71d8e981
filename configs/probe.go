package configs

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

const (
	defaultProbeInterval = time.Second
	defaultProbeTimeout  = time.Second
	defaultProbeWindow   = 20
	defaultMaxLoss       = 10
	defaultProbeHold     = time.Minute

	// The echoes of a round leave together, and all their replies must fit a socket's buffer.
	mostEchoesARound  = 256
	mostEchoesASecond = 1000
)

// Probe is the [probe] table. The zero Probe stands for none.
type Probe struct {
	Targets []netip.Addr
	Through policy.Selectors
	Source  []netip.Addr // at most one of each family

	Interval time.Duration
	Timeout  time.Duration
	Window   int           // in rounds
	MaxLoss  float64       // in percent
	MaxDelay time.Duration // zero for no limit
	Hold     time.Duration
	Moves    Moves
}

// Moves says what happens to a neighbor that the probe finds degraded.
type Moves string

// The moves.
const (
	MovesRank   Moves = "rank"   // its routes give way to others of their relation
	MovesWeight Moves = "weight" // it loses its share under multipath, and neighbors hear nothing of that
)

// Probed returns the neighbors that the probe measures. Without a [probe] table there are none.
func (c *Config) Probed() []Neighbor { return selected(c.Neighbors, c.Probe.Through...) }

func selected(neighbors []Neighbor, by ...policy.Selector) []Neighbor {
	return slices.DeleteFunc(slices.Clone(neighbors), func(n Neighbor) bool {
		return len(by) == 0 || n.Relation == hlp.Internal || !policy.Selectors(by).Select(n.Subject())
	})
}

func readProbe(file *toml.Table, c *Config) Probe {
	t := file.Table("probe")
	if !file.Has("probe") {
		return Probe{}
	}
	p := Probe{
		Targets:  toml.List(t, "targets", distantAddress),
		Through:  toml.List(t, "through", externalSelector(c.Neighbors)),
		Source:   toml.List(t, "source", distantAddress),
		Interval: toml.Get(t, "interval", defaultProbeInterval, toml.Duration(20*time.Millisecond, time.Hour)),
		Window:   toml.Get(t, "window", defaultProbeWindow, toml.Int(3, 1000)),
		MaxLoss:  toml.Get(t, "max_loss", defaultMaxLoss, percentage),
		MaxDelay: toml.Get(t, "max_delay", 0, toml.Duration(0, time.Minute)),
		Hold:     toml.Get(t, "hold", defaultProbeHold, toml.Duration(100*time.Millisecond, time.Hour)),
		Moves:    toml.Get(t, "moves", MovesRank, toml.OneOf(MovesRank, MovesWeight)),
	}
	p.Timeout = toml.Get(t, "timeout", min(defaultProbeTimeout, p.Interval), toml.Duration(time.Millisecond, time.Minute))
	if !t.Has("through") {
		p.Through = policy.Selectors{{Relation: hlp.Provider}}
	}
	if file.Faults() == 0 && !t.HasUnknown() { // these checks would only echo an earlier fault
		checkProbe(t, p, c)
	}
	return p
}

func checkProbe(t *toml.Table, p Probe, c *Config) {
	neighbors := len(selected(c.Neighbors, p.Through...))
	echoes := neighbors * len(p.Targets)
	switch least := time.Duration(echoes) * time.Second / mostEchoesASecond; {
	case len(p.Targets) == 0:
		t.Failf("targets", "targets is required: a list of addresses beyond the neighbors that answer pings")
	case neighbors == 0 && !t.Has("through"):
		t.Failf("through", "there is no provider to probe; name the neighbors in through")
	case neighbors == 0:
		t.Failf("through", "through selects no neighbor")
	case echoes > mostEchoesARound:
		t.Failf("targets", "%d targets through %d neighbors make %d echoes a round, and the limit is %d",
			len(p.Targets), neighbors, echoes, mostEchoesARound)
	case p.Interval < least:
		t.Failf("interval", "%d echoes a round need an interval of at least %v, to stay within %d a second", echoes, least, mostEchoesASecond)
	}
	for i, target := range p.Targets {
		if slices.Contains(p.Targets[:i], target) {
			t.Failf("targets", "%v is listed twice", target)
		}
	}
	if p.Timeout > p.Interval {
		t.Failf("timeout", "timeout must not be longer than interval, which is %v", p.Interval)
	}
	if p.MaxDelay >= p.Timeout {
		t.Failf("max_delay", "max_delay must be shorter than timeout, which is %v; a later reply is a loss", p.Timeout)
	}
	checkSources(t, p.Source)
	if p.Moves == MovesWeight && c.Policy.Decision.Multipath == 0 {
		t.Failf("moves", `moves = "weight" needs algorithm = "next-hop" and multipath under [decision]`)
	}
}

// distantAddress accepts an address that means the same beyond our links.
func distantAddress(v any) (netip.Addr, error) {
	addr, err := address(v)
	if addr.IsValid() && !addr.IsGlobalUnicast() {
		err = fmt.Errorf("%v cannot be reached across a neighbor", addr)
	}
	return addr, err
}

func externalSelector(neighbors []Neighbor) toml.Parser[policy.Selector] {
	return func(v any) (s policy.Selector, err error) {
		if _, isText := v.(string); isText {
			s, err = toml.Text[policy.Selector](v)
		} else {
			s.ASN, err = toml.ASN(v)
		}
		if err == nil && s.Relation == 0 && len(selected(neighbors, s)) == 0 {
			err = fmt.Errorf("%v is not an external neighbor", s)
		}
		return s, err
	}
}

// percentage accepts 10 and "2.5%". It refuses 0.1, which could mean either.
func percentage(v any) (float64, error) {
	number, marked := strings.CutSuffix(strings.ReplaceAll(fmt.Sprint(v), " ", ""), "%")
	_, whole := v.(int64)
	if percent, err := strconv.ParseFloat(number, 64); err == nil && (marked || whole) && percent >= 0 && percent < 100 {
		return percent, nil
	}
	return 0, fmt.Errorf(`expected a percentage below 100, such as 10 or "2.5%%", found %v`, v)
}
