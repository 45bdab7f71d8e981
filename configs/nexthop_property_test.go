package configs_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hlpr/bgp/decision"
	"hlpr/bgp/wire"
	"hlpr/configs"
	"hlpr/hlp"
	hlpdecision "hlpr/hlp/decision"
	"hlpr/hlp/rank"
	"hlpr/internal/seeded"
)

func TestAPolicyIsRefusedJustIfABetterRouteCanDisconnectANeighbor(t *testing.T) {
	verdicts := map[bool]int{}
	seeded.Check(t, 600, func(t *rapid.T) {
		text := drawConfig(t)
		c, err := parse(text)
		if err != nil {
			t.Fatalf("%s\n%v", text, err)
		}
		_, err = parse(text + nextHop)
		if err != nil && strings.Contains(err.Error(), "put the preference first") {
			return // it breaks rule I
		}
		harms := disconnections(c)
		named := func(harm string) bool { return strings.Contains(withoutAddresses(err.Error(), c), harm) }
		if err == nil && len(harms) > 0 || err != nil && !slices.ContainsFunc(harms, named) {
			t.Fatalf("%s\nthe check says %v\nthe engine shows %q", text, err, harms)
		}
		verdicts[err == nil]++
	})
	if min(verdicts[true], verdicts[false])*10 < max(verdicts[true], verdicts[false]) {
		t.Errorf("the policies are too one-sided to show much: %v", verdicts)
	}
}

func withoutAddresses(message string, c *configs.Config) string {
	for _, n := range slices.Backward(c.Neighbors) {
		message = strings.ReplaceAll(message, " at "+n.Address.String(), "")
	}
	return message
}

// disconnections tries every destination, prefix and community of the small world that drawConfig's rules name.
func disconnections(c *configs.Config) (harms []string) {
	b := newBench(c)
	for _, destination := range []hlp.ASN{1, 2, 98, 99, 100} {
		for _, prefix := range []string{"0.0/21", "0.0/22", "0.0/23", "2.0/23", "0.0/24", "1.0/24", "2.0/24", "3.0/24", "0.0/25", "1.0/25", "2.0/25", "3.0/25"} {
			for _, communities := range [][]hlp.Community{nil, {{Parts: [3]uint32{1, 1}}}, {{Parts: [3]uint32{1, 2}}}, {hlp.NoExport}} {
				b.prefix, b.destination, b.communities = netip.MustParsePrefix("198.18."+prefix), destination, hlp.CommunitiesOf(communities...)
				harms = append(harms, b.disconnections()...)
			}
		}
	}
	slices.Sort(harms)
	return slices.Compact(harms)
}

// A bench is the real engine with all its sessions up, and a route for neighbors to offer it.
type bench struct {
	engine      *decision.Engine
	config      hlpdecision.Config
	prefix      netip.Prefix
	destination hlp.ASN
	communities hlp.Communities
}

func newBench(c *configs.Config) *bench {
	b := &bench{config: c.ForDecision()}
	b.config.Algorithm = rank.NextHop{}
	b.engine = decision.New(b.config)
	for _, n := range b.config.Neighbors {
		b.engine.SetNeighbor(n.Address, hlp.Adjacency{ASN: n.ASN, Relation: n.Relation, Cost: 1, Sibling: n.Sibling, Indirect: n.Indirect, Backup: n.Backup})
	}
	return b
}

// hear has some neighbors offer the route, one after the other, and returns what the engine ends up with.
func (b *bench) hear(neighbors ...hlpdecision.Neighbor) (choice decision.Choice, advert decision.Advert) {
	for _, n := range neighbors {
		path := wire.Sequence(slices.Compact([]hlp.ASN{n.ASN, b.destination})...)
		b.engine.Hear(n.Address, b.prefix, wire.Values{Path: path, NextHop: n.Address, Communities: b.communities}.Pack())
		defer b.engine.Hear(n.Address, b.prefix, wire.Attributes{})
		choice, advert = b.engine.Decide(b.prefix)
	}
	return choice, advert
}

func (b *bench) disconnections() (harms []string) {
	neighbors := b.config.Neighbors
	lastResort, served := make([]bool, len(neighbors)), make([][]bool, len(neighbors))
	for i, from := range neighbors {
		choice, advert := b.hear(from)
		lastResort[i] = choice.LastResort
		for _, to := range neighbors {
			x := decision.Exporter{Self: b.config.Self, Policy: b.config.Policy, To: to, NextHop4: decision.NextHops{Global: to.Address}}
			served[i] = append(served[i], x.Export(b.prefix, &advert).Withheld == "")
		}
	}
	for p, old := range neighbors {
		for q, gained := range neighbors {
			for n, to := range neighbors {
				if !served[p][n] || served[q][n] || gained.ASN == old.ASN || gained.ASN == to.ASN || lastResort[p] != lastResort[q] {
					continue
				}
				if choice, _ := b.hear(old, gained); choice.Primary.Neighbor != gained.Address {
					break
				}
				harms = append(harms, fmt.Sprintf("%v gets the route from %v but not the one from %v,", to.ASN, old.ASN, gained.ASN))
			}
		}
	}
	return harms
}

func pick(t *rapid.T, choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "") }

// drawConfig draws BGP neighbors from AS1 up, and a policy that the standard algorithm takes.
func drawConfig(t *rapid.T) string {
	var neighbors, relations []string
	selectors := []string{"'customers'", "'peers'", "'providers'"}
	for as := range rapid.IntRange(3, 7).Draw(t, "ASes") {
		relations = append(relations, pick(t, "customer", "provider", "peer", "peer indirect_peering=true", "sibling", "complex"))
		for range 1 + rapid.IntRange(0, 7).Draw(t, "parallel")/7 {
			neighbors = append(neighbors, fmt.Sprint(as+1, " ", relations[as], " protocol='bgp' ", pick(t, "", "", "", "", "backup=true")))
			selectors = append(selectors, fmt.Sprint(as+1), fmt.Sprintf("'192.0.2.%d'", len(neighbors)+1))
		}
	}
	var imports, exports []string
	for range rapid.IntRange(0, 3).Draw(t, "imports") {
		effect := pick(t, "preference = 1", "preference = -1", "preference = 2, action = 'accept'", "action = 'reject'", "action = 'accept'", "backup = true",
			"add_communities = '1:1'", "remove_communities = '1:1'", "add_communities = 'no-export'", "remove_communities = 'no-export'")
		imports = append(imports, drawRule(t, selectors, effect))
	}
	for range rapid.IntRange(0, 3).Draw(t, "exports") {
		effect := pick(t, "action = 'reject'", "action = 'reject'", "action = 'accept'", "add_communities = '1:2'", "remove_communities = '1:1'", "pass")
		if at := slices.Index(relations, "complex"); effect == "pass" && at >= 0 {
			exports = append(exports, drawRule(t, selectors, fmt.Sprintf("action = 'pass', to = %d", at+1)))
		} else if effect != "pass" {
			exports = append(exports, drawRule(t, selectors, effect+pick(t, "", ", to = "+pick(t, selectors...))))
		}
	}
	return router(neighbors...) + fmt.Sprintf("import = [%s]\nexport = [%s]\nexception = [%s]\n",
		strings.Join(imports, ",\n"), strings.Join(exports, ",\n"), drawException(t, relations))
}

func drawRule(t *rapid.T, selectors []string, effect string) string {
	rule := effect + pick(t, ", from = "+pick(t, selectors...), ", from = ["+pick(t, selectors...)+", "+pick(t, selectors...)+"]", "")
	rule += pick(t, "", "", ", destinations = "+pick(t, "98", "[98, 99]", "1", "[1, 2]", "[2, 99]", "64500"))
	rule += pick(t, "", "", ", prefixes = '198.18."+pick(t, "0.0/22+'", "0.0/22{23,24}'", "0.0/22{22,23}'", "0.0/23+'", "2.0/23'", "0.0/24+'", "2.0/24+'"))
	if !strings.Contains(effect, "preference") {
		rule += pick(t, "", "", ", communities = "+pick(t, "'1:1'", "'1:2'", "['1:1', '1:2']"))
	}
	return "{ " + rule + " }"
}

func drawException(t *rapid.T, relations []string) string {
	from, to := rapid.IntRange(1, len(relations)).Draw(t, "from"), rapid.IntRange(0, len(relations)).Draw(t, "to")
	keys := fmt.Sprintf("destination = %s, from = %d", pick(t, "98", "1"), from)
	switch {
	case relations[from-1] == "customer" || rapid.Bool().Draw(t, "none"):
	case to == 0:
		return "{ " + keys + " }"
	case relations[to-1] != "customer" && (relations[from-1] == "provider") != (relations[to-1] == "provider"):
		return fmt.Sprintf("{ %s, to = %d }", keys, to)
	}
	return ""
}
