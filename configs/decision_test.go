package configs_test

import (
	"fmt"
	"reflect"
	"testing"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/testenv"
)

func TestTheFormsOfTheDecisionTable(t *testing.T) {
	for keys, want := range map[string]policy.Decision{
		"":                                       {},
		"multipath = 1":                          {},
		"prefer_recent = true":                   {PreferRecent: true},
		"algorithm = ' Next-Hop'":                {Algorithm: policy.NextHop},
		"algorithm = 'next-hop', multipath = 16": {Algorithm: policy.NextHop, Multipath: 16},
		"backup_community = '64500:1:911'":       {BackupCommunity: hlp.Community{Large: true, Parts: [3]uint32{64500, 1, 911}}},
	} {
		if c, err := parse(usual + "decision = { " + keys + " }"); err != nil || c.Policy.Decision != want {
			t.Errorf("%s: got %+v, %v", keys, c, err)
		}
	}
}

func TestAFaultInTheDecisionTableSaysWhy(t *testing.T) {
	for keys, want := range map[string]string{
		"algorithm = 'nexthop', multipath = 2":         `"nexthop" is not one of standard, next-hop`,
		"algorithm = 'next-hop', prefer_recent = true": "next-hop always keeps the route in use",
		"multipath = 2":                          `multipath needs algorithm = "next-hop"`,
		"algorithm = 'next-hop', multipath = 17": "from 1 to 16",
		"algorithm = 'next-hop', multipath = 0":  "from 1 to 16",
		"backup_community = 'no-export'":         "no-export is reserved",
		"backup_community = '0:0'":               "0:0 is reserved",
		"multi_path = 2":                         `did you mean "multipath"?`,
	} {
		wantFault(t, usual+"decision = { "+keys+" }", ":3: decision: ", want)
	}
}

func TestARankingKeepsItsOrder(t *testing.T) {
	c, err := parse(usual + nextHop + "ranking = [{ for = 6, prefer = [3, 'AS4', 2] }, { for = 'AS4', prefer = 7 }]")
	testenv.Check(t, err)
	if want := []policy.Ranking{{For: 6, Prefer: []hlp.ASN{3, 4, 2}}, {For: 4, Prefer: []hlp.ASN{7}}}; !reflect.DeepEqual(c.Policy.Rankings, want) {
		t.Errorf("got %+v", c.Policy.Rankings)
	}
}

func TestAFaultInARankingSaysWhy(t *testing.T) {
	for keys, want := range map[string]string{
		"for = 6":                                      "ranking for AS6: prefer must list neighbor ASes",
		"prefer = 6":                                   "for is required",
		"for = 9, prefer = 2":                          "AS9 is not a neighbor",
		"for = 6, prefer = 'peers'":                    "a ranking names whole ASes",
		"for = '192.0.2.6', prefer = 2":                "a ranking names whole ASes",
		"for = 6, prefer = [2, 6]":                     "AS6 cannot be sent its own packets",
		"for = 6, prefer = [2, 3, 2]":                  "AS2 is listed twice",
		"for = 4, prefer = 2":                          "AS2 is a provider, and a peer gets only customer routes",
		"for = 6, prefer = 2 }, { for = 6, prefer = 3": "this neighbor has a ranking already",
	} {
		wantFault(t, usual+nextHop+"ranking = [{ "+keys+" }]", ":4: ", want)
	}
	wantFault(t, usual+"ranking = [{ for = 6, prefer = 2 }]", `a ranking needs algorithm = "next-hop"`)
}

func TestARouterTakesUpTo64Rankings(t *testing.T) {
	neighbors, rankings := []string{"1 provider"}, ""
	for as := 2; as <= 65; as++ {
		neighbors, rankings = append(neighbors, fmt.Sprint(as, " customer")), rankings+fmt.Sprintf("[[ranking]]\nfor = %d\nprefer = 1\n", as)
	}
	text := router(append(neighbors, "66 customer")...) + nextHop + rankings
	wantFault(t, text)
	wantFault(t, text+"[[ranking]]\nfor = 66\nprefer = 1\n", "ranking for AS66: a router takes up to 64 rankings")
}

func TestANeighborTakesAWeightAndInBGPAnASSet(t *testing.T) {
	c, err := parse(router("2 provider", "3 peer weight=255 protocol='bgp' as_set=true"))
	testenv.Check(t, err)
	if plain, set := c.Neighbors[0], c.Neighbors[1]; plain.Weight != 1 || plain.ASSet || set.Weight != 255 || !set.ForDecision().ASSet {
		t.Errorf("got %+v", c.Neighbors)
	}
	for neighbor, want := range map[string]string{
		"2 peer weight=0":         "from 1 to 255",
		"2 peer weight=256":       "from 1 to 255",
		"64500 internal weight=2": "weight apply to links between ASes",
		"2 peer as_set=true":      `as_set applies to a neighbor with protocol = "bgp"`,
	} {
		wantFault(t, router(neighbor), ":2: neighbor 192.0.2.2: ", want)
	}
}
