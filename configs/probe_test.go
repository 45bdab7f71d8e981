package configs_test

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/testenv"
)

const probing = minimal + "[probe]\ntargets = ['198.18.9.1', '2001:db8:9::1']\n"

func TestTheProbeNeedsOnlyTargets(t *testing.T) {
	c, err := load(t, probing)
	testenv.Check(t, err)
	want := configs.Probe{
		Targets: []netip.Addr{netip.MustParseAddr("198.18.9.1"), netip.MustParseAddr("2001:db8:9::1")},
		Through: policy.Selectors{{Relation: hlp.Provider}}, Interval: time.Second, Timeout: time.Second,
		Window: 20, MaxLoss: 10, Hold: time.Minute, Moves: configs.MovesRank,
	}
	if !reflect.DeepEqual(c.Probe, want) {
		t.Errorf("got %+v\nwant %+v", c.Probe, want)
	}
}

func TestAChangeOfTheProbeIsListedByItsKeys(t *testing.T) {
	old, err := load(t, probing)
	testenv.Check(t, err)
	next, err := load(t, probing+"interval = '200ms'\nmax_loss = '2.5 %'\nsource = '198.18.0.1'")
	testenv.Check(t, err)
	want := []string{
		"~ probe: source unset -> [198.18.0.1]", "~ probe: interval 1s -> 200ms", "~ probe: timeout 1s -> 200ms", "~ probe: max_loss 10 -> 2.5",
	}
	if got := old.Diff(next); !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestOnlyTheSelectedNeighborsAreProbed(t *testing.T) {
	const others = "[[neighbor]]\naddress = '192.0.2.6'\nasn = 64502\nrelation = 'peer'\n" +
		"[[neighbor]]\naddress = '192.0.2.10'\nasn = 64503\nrelation = 'provider'\n"
	for text, want := range map[string][]hlp.ASN{
		minimal:                         nil,
		probing:                         {64501, 64503},
		probing + "through = 'peers'\n": {64502},
		probing + "through = [64503, '192.0.2.6']\n": {64502, 64503},
	} {
		c, err := load(t, text+others)
		testenv.Check(t, err)
		var got []hlp.ASN
		for _, n := range c.Probed() {
			got = append(got, n.ASN)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v from\n%s", got, want, text)
		}
	}
}

func TestAFaultOfAProbeKeyIsReportedOnceWithItsLine(t *testing.T) {
	targets := func(n int) string {
		text := minimal + "[probe]\ntargets = ["
		for i := range n {
			text += fmt.Sprintf("'2001:db8::%x',", i+1)
		}
		return text + "]\n"
	}
	aimedAt := func(target string) string { return strings.Replace(probing, "2001:db8:9::1", target, 1) }
	for text, want := range map[string]string{
		minimal + "[probe]":                        `:9: probe: targets is required`,
		minimal + "[probe]\ntarget = '198.18.9.1'": `:10: probe: unknown key "target"; did you mean "targets"?`,
		"probe = true\n" + minimal:                 `:1: probe must be one table`,
		targets(0):                                 `:10: probe: targets is required`,
		targets(257):                               `:10: probe: 257 targets through 1 neighbors make 257 echoes a round`,
		targets(51) + "interval = '50ms'":          `:11: probe: 51 echoes a round need an interval of at least 51ms`,
		aimedAt("example.net"):                     `:10: probe: targets: "example.net" is not an IP address`,
		aimedAt("127.0.0.1"):                       `:10: probe: targets: 127.0.0.1 cannot be reached across a neighbor`,
		aimedAt("fe80::1"):                         `:10: probe: targets: fe80::1 cannot be reached across a neighbor`,
		aimedAt("198.18.9.1"):                      `:10: probe: 198.18.9.1 is listed twice`,

		strings.Replace(probing, "provider", "peer", 1):   `:9: probe: there is no provider to probe`,
		strings.Replace(probing, "provider", "vendor", 1): `:8: neighbor 192.0.2.2: relation:`,

		probing + "through = []":                          `:11: probe: through selects no neighbor`,
		probing + "through = 'peers'":                     `:11: probe: through selects no neighbor`,
		probing + "through = 64999":                       `:11: probe: through: AS64999 is not an external neighbor`,
		probing + "through = 'upstreams'":                 `:11: probe: through: "upstreams" is not a neighbor's address`,
		probing + "interval = '1ms'":                      `:11: probe: interval: expected a time from 20ms`,
		probing + "timeout = '2s'":                        `:11: probe: timeout must not be longer than interval, which is 1s`,
		probing + "window = 1":                            `:11: probe: window: expected a whole number from 3`,
		probing + "max_loss = 0.1":                        `:11: probe: max_loss: expected a percentage`,
		probing + "max_loss = 100":                        `:11: probe: max_loss: expected a percentage`,
		probing + "max_loss = 'NaN%'":                     `:11: probe: max_loss: expected a percentage`,
		probing + "max_delay = 30":                        `:11: probe: max_delay must be shorter than timeout`,
		probing + "hold = 0":                              `:11: probe: hold: expected a time from 100ms`,
		probing + "source = ['198.18.0.1', '198.18.0.2']": `:11: probe: source takes at most one IPv4 and one IPv6 address`,
		probing + "moves = 'weight'":                      `:11: probe: moves = "weight" needs algorithm = "next-hop" and multipath`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v\nwant only %s", err, want)
		}
	}
}
