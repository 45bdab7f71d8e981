package configs_test

import (
	"slices"
	"testing"

	"hlpr/internal/testenv"
)

const overBGPToo = " protocol='bgp'"

// mixed has internal neighbors at .2 (BGP) and .3 (HLP), and then BGP's and HLP's external ones.
var mixed = router("64500 internal"+overBGPToo, "64500 internal", "4 provider"+overBGPToo, "5 customer")

func TestRulesNameInternalBGPSessionsAndSetLocalPref(t *testing.T) {
	for text, fault := range map[string][]string{
		"import = [{ from = 'internal', action = 'reject' }]":                    nil,
		"import = [{ from = '192.0.2.2', prefixes = '::/0', local_pref = 0 }]":   nil,
		"import = [{ from = [4, 'internal'], local_pref = 4294967295 }]":         nil,
		"export = [{ to = ['internal', '192.0.2.2'], local_pref = 5, med = 1 }]": nil,
		"export = [{ from = 'internal', to = 'providers', action = 'reject' }]":  nil,
		"import = [{ from = '192.0.2.3', action = 'reject' }]":                   {"192.0.2.3 is internal, and HLP's policy applies where"},
		"import = [{ from = 64500, action = 'reject' }]":                         {`is our own AS; name its routers by address, or all of them as "internal"`},
		"import = [{ local_pref = 120 }]":                                        {"an HLP route has no LOCAL_PREF"},
		"import = [{ from = 4, local_pref = -1 }]":                               {"local_pref: expected a whole number"},
		"import = [{ from = 4, local_pref = 1, action = 'reject' }]":             {"changes a route and rejects it"},
		"import = [{ from = 'internal', add_cost = 1 }]":                         {"a path keeps its length inside the AS"},
		"export = [{ to = 4, local_pref = 120 }]":                                {"LOCAL_PREF never leaves the AS"},
		"export = [{ to = 'internal', backup = true }]":                          {"use local_pref"},
		"exception = [{ destination = 9, from = '192.0.2.2' }]":                  {"192.0.2.2 is internal"},
		"bgp = { local_pref = { customer = 200, peer = 150, provider = 100 } }":  nil,
		"bgp = { local_pref = { customer = 100, peer = 150, provider = 100 } }":  {"customer (100) must be at least 3 above peer (150)"},
		"bgp = { local_pref = { customer = 102, peer = 99, provider = 99 } }":    {"100 cannot be one of them"},
		"bgp = { local_pref = { costumer = 200, peer = 150, provider = 100 } }":  {`did you mean "customer"?`},
	} {
		wantFault(t, mixed+text, fault...)
	}
}

func TestNextHopRoutingChecksTheOrderThatLocalPrefGives(t *testing.T) {
	const scheme = "bgp = { local_pref = { customer = 200, peer = 150, provider = 100 } }\n"
	network := router("2 provider"+overBGPToo, "3 provider"+overBGPToo, "4 peer"+overBGPToo, "6 customer"+overBGPToo) + nextHop
	for text, fault := range map[string][]string{
		scheme: nil,
		scheme + "import = [{ from = 2, local_pref = 160 }]": nil,
		scheme + "import = [{ from = 2, local_pref = 210 }]": {"import rule 1", "consistent export", "give AS2 a lower LOCAL_PREF than AS6"},
		scheme + "import = [{ from = 4, preference = 60 }]":  {"import rule 1", "consistent export"},
		"import = [{ from = 4, preference = 60 }]":           nil,
		"import = [{ communities = '1:1', local_pref = 9 }]": {"a preference cannot depend on communities"},
	} {
		wantFault(t, network+text, fault...)
	}
}

func TestAChangeOfSchemeIsShownWithItsValues(t *testing.T) {
	before, err := parse(mixed)
	testenv.Check(t, err)
	after, err := parse(mixed + "bgp = { local_pref = { customer = 70000 } }")
	testenv.Check(t, err)
	want := []string{"~ bgp: local_pref unset -> {customer = 70000, peer = 30000, provider = 30000}"}
	if got := before.Diff(after); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
