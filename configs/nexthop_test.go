package configs_test

import (
	"fmt"
	"strings"
	"testing"

	"hlpr/configs"
)

func parse(text string) (*configs.Config, error) {
	return configs.Source{Path: "hlpr.toml", Text: text}.Parse()
}

// wantFault checks for one fault that has all the parts, or without parts for none.
func wantFault(t *testing.T, text string, parts ...string) {
	t.Helper()
	_, err := parse(text)
	sound := (err == nil) == (len(parts) == 0)
	for _, part := range parts {
		sound = sound && strings.Contains(err.Error(), part) && !strings.Contains(err.Error(), "\n")
	}
	if !sound {
		t.Errorf("%s\ngot %v\nwant only %q", text[max(0, len(text)-400):], err, parts)
	}
}

// router takes two lines. Each neighbor is given as "asn relation" and any more keys, and the first is at 192.0.2.2.
func router(neighbors ...string) string {
	var tables []string
	for i, n := range neighbors {
		fields := strings.Fields(n)
		keys := []string{fmt.Sprintf("address = '192.0.2.%d', asn = %s, relation = '%s'", i+2, fields[0], fields[1])}
		tables = append(tables, "{ "+strings.Join(append(keys, fields[2:]...), ", ")+" }")
	}
	return "router = { asn = 64500, id = '192.0.2.1' }\nneighbor = [" + strings.Join(tables, ", ") + "]\n"
}

const (
	nextHop   = "decision = { algorithm = 'next-hop' }\n"
	multipath = "decision = { algorithm = 'next-hop', multipath = 2 }\n"
)

var usual = router("2 provider", "3 provider", "4 peer", "5 peer", "6 customer", "7 customer")

// We are the paper's B. A is AS1, C is AS3 and d is AS4.
func TestFigureOneIsRefusedWithItsCase(t *testing.T) {
	figure := router("1 provider", "3 customer", "4 provider") + nextHop + `
[[import]]
from = 4
preference = 1

[[export]]
from = 4
to = 3
destinations = [4]
action = "reject"
`
	wantFault(t, figure, "hlpr.toml:13: export rule 1: next-hop routing needs consistent export: among routes to AS4, "+
		"AS3 gets the route from AS1 but not the one from AS4, which we rank higher, so AS3 loses its route when we gain the better one; "+
		"export both to AS3 or neither, or give AS4 a lower preference than AS1")
	wantFault(t, strings.Replace(figure, "next-hop", "standard", 1))
	wantFault(t, strings.Replace(figure, "preference = 1", "preference = 0", 1))
	wantFault(t, strings.Replace(figure, "from = 4\nto", "to", 1))
}

func TestARuleThatDependsOnThePathIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"import = [{ through = 9, preference = 1 }]":                                          "import rule 1: next-hop routing ranks neighbors, not paths, so an import rule with through",
		"import = [{ cost_above = 3, backup = true }]":                                        "an import rule with cost_above",
		"import = [{ class = 'peer', add_communities = '1:1' }]":                              "an import rule with class",
		"import = [{ through = 9, action = 'accept' }, { preference = 1 }]":                   "an import rule with through",
		"import = [{ communities = '1:1', preference = 1 }]":                                  "a preference cannot depend on communities; name the neighbors with from",
		"import = [{ communities = '1:1', action = 'accept' }, { from = 3, preference = 1 }]": "import rule 1: this rule accepts some routes from AS3 ahead of",
		"export = [{ through = 9, action = 'reject' }]":                                       "export rule 1: next-hop routing exports by neighbor, not by path",
		"export = [{ class = 'peer', med = 1 }]":                                              "an export rule with class",
		"export = [{ cost_above = 3, remove_communities = '1:1' }]":                           "an export rule with cost_above",
	} {
		wantFault(t, usual+nextHop+text, ":4: ", want)
		wantFault(t, usual+text)
	}
}

const preferTwo = "import = [{ from = 2, preference = 5 }]\n"

func TestOrdinaryPoliciesAreConsistent(t *testing.T) {
	for _, text := range []string{
		"",
		"import = [{ from = 2, preference = 5 }, { from = 3, destinations = 9, preference = 7 }, { from = 6, preference = -1 }]",
		preferTwo + "export = [{ to = 6, prefixes = '198.18.0.0/15+', action = 'reject' }, { to = 4, communities = '1:1', action = 'reject' }]",
		preferTwo + "export = [{ from = 3, to = 6, action = 'reject' }]",
		preferTwo + "export = [{ from = 2, destinations = 64500, action = 'reject' }]",
		preferTwo + "export = [{ from = 2, to = 6, destinations = 6, action = 'reject' }]",
		"export = [{ from = 'providers', to = 6, action = 'reject' }]",
		"export = [{ from = 6, to = 6, action = 'reject' }]",
		"import = [{ through = 9, action = 'reject' }, { class = 'peer', action = 'reject' }, { cost_above = 9, add_cost = 1 }]\nexport = [{ through = 9, add_cost = 1 }]",
		"import = [{ from = 'customers', communities = '1:911', backup = true, action = 'accept' }, { from = 6, preference = 1 }]",
		"import = [{ from = 2, communities = '1:1', action = 'accept' }, { from = 3, preference = 1 }]",
		"import = [{ from = 'customers', add_communities = '1:1' }]\nexport = [{ communities = '1:1', action = 'accept' }, { to = 'peers', action = 'reject' }]",
		"import = [{ from = 'peers', destinations = 9, action = 'reject' }]\nexport = [{ from = 4, destinations = 9, action = 'reject' }]",
		"import = [{ from = 'providers', backup = true }]\nexport = [{ from = 'peers', action = 'reject' }]",
		"exception = [{ destination = 9, from = 4, to = 2 }]",
	} {
		wantFault(t, usual+nextHop+text)
	}
}

func TestAnInconsistentPolicyIsBlamedOnItsCause(t *testing.T) {
	special := router("2 provider", "3 provider", "4 peer", "5 sibling", "6 complex")
	indirect := router("2 peer", "3 peer indirect_peering=true", "4 peer indirect_peering=true")
	for _, c := range []struct{ neighbors, policy, blame, want string }{
		{usual, "export = [{ from = 6, to = 7, action = 'reject' }]", ":4: export rule 1", "export: AS7 gets the route from AS2 but not the one from AS6"},
		{usual, "export = [{ from = 7, to = 6, action = 'reject' }]", ":4: export rule 1", "or reject the route from AS7 on import"},
		{usual, "export = [{ from = 4, to = 6, destinations = [6, 9], action = 'reject' }]", ":4: export rule 1", "among routes to AS9, AS6"},
		{usual, "export = [{ from = 4, to = 6, action = 'reject' }]", ":4: export rule 1", "AS6 gets the route from AS2 but not the one from AS4"},
		{usual, preferTwo + "export = [{ from = 3, action = 'accept' },\n{ to = 6, action = 'reject' }]", ":6: export rule 2", "AS6 gets the route from AS3"},
		{usual, "export = [{ from = 4, communities = '1:1', action = 'reject' }]", ":4: export rule 1", "among routes with community 1:1, AS6"},
		{usual, "import = [{ from = 4, add_communities = '1:1' }]\nexport = [{ communities = '1:1', action = 'reject' }]", ":5: export rule 1", "export: AS6 gets"},
		{usual, "import = [{ from = 4, add_communities = 'no-export' },\n{ preference = 1 }]", ":4: import rule 1", "but not the one from AS4"},
		{usual, "import = [{ from = 2, remove_communities = 'no-export' }]", ":4: import rule 1", "with community no-export, AS7 gets the route from AS2"},
		{usual, "exception = [{ destination = 9, from = 4 }]", ":4: exception for AS9", "or remove the exception that prefers AS4"},
		{usual, "exception = [{ destination = 9, from = 2, to = 4 }]", ":4: exception for AS9", "to AS9, AS4 gets the route from AS2 but not the one from AS5"},
		{
			usual, "export = [{ prefixes = '198.18.0.0/24+', action = 'accept' }, { from = 4, prefixes = '198.18.0.0/16{24,24}', action = 'reject' }]",
			":4: export rule 2", "among routes for 198.18.1.0/24, AS6",
		},
		{
			usual, "export = [{ prefixes = '2001:db8::/32{32,48}', action = 'accept' }, { from = 4, destinations = 9, prefixes = '2001:db8::/32+', action = 'reject' }]",
			":4: export rule 2", "among routes for 2001:db8::/49 to AS9, AS6",
		},
		{special, "import = [{ from = 2, preference = 1 },\n{ from = 2, add_communities = '1:1' }]", ":4: import rule 1", "AS3 gets the route from AS5 but not the one from AS2"},
		{special, "import = [{ from = 2, preference = 0 },\n{ from = 5, preference = -1 }]", ":5: import rule 2", "gets the route from AS5"},
		{special, "export = [{ from = 2, to = 6, action = 'pass' }]", ":4: export rule 1", "AS6 gets the route from AS2 but not the one from AS4"},
		{indirect, preferTwo, ":4: import rule 1", "AS4 gets the route from AS3 but not the one from AS2"},
		{router("2 peer", "2 peer", "3 provider", "6 customer"), "export = [{ from = '192.0.2.3', action = 'reject' }]", ":4: ", "the one from AS2 at 192.0.2.3"},
	} {
		wantFault(t, c.neighbors+nextHop+c.policy, c.blame, c.want)
	}
}

func TestOnlyRoutesOfOneBackupLevelAreCompared(t *testing.T) {
	const text = nextHop + "export = [{ from = 4, action = 'reject' }]"
	wantFault(t, router("2 provider backup=true", "4 peer", "6 customer")+text)
	wantFault(t, router("2 provider backup=true", "4 peer backup=true", "6 customer")+text, "AS6 gets the route from AS2")
}

func TestAnExceptionCoversParallelLinksOnlyInHLP(t *testing.T) {
	const text = nextHop + "import = [{ from = '192.0.2.3', preference = 1 }]\n" +
		"exception = [{ destination = 9, from = '192.0.2.2', to = 4 }, { destination = 9, from = 3, to = 4 }]"
	wantFault(t, router("2 provider", "2 provider", "3 provider", "4 peer")+text)
	wantFault(t, router("2 provider", "2 provider", "3 provider", "4 peer protocol='bgp'")+text, "not the one from AS2 at 192.0.2.3")
}

func TestMultipathNeedsEqualRoutesExportedAlike(t *testing.T) {
	for _, text := range []string{"export = [{ from = 2, to = 6, action = 'reject' }]", "exception = [{ destination = 9, from = 4, to = 2 }]"} {
		wantFault(t, usual+nextHop+text)
		wantFault(t, usual+multipath+text, "which we rank the same and use with it under multipath", "a lower preference than")
	}
	// The engines never use these together.
	wantFault(t, usual+multipath+"import = [{ from = 2, add_communities = 'no-export' }]")
	wantFault(t, router("2 provider", "4 peer", "5 sibling")+multipath+"import = [{ from = 2, preference = -1 }]")
	wantFault(t, router("2 peer", "3 peer indirect_peering=true", "4 peer indirect_peering=true")+multipath+"import = [{ preference = 1 }]")
}

func TestARankingHoldsOnToTheRoutesThatItLists(t *testing.T) {
	text := usual + nextHop + "export = [{ from = 4, to = 6, action = 'reject' }]\n"
	wantFault(t, text+"ranking = [{ for = 6, prefer = [3, 2] }]")
	wantFault(t, text+"ranking = [{ for = 6, prefer = [2] }]", "AS6 gets the route from AS3")
	wantFault(t, text+"ranking = [{ for = 7, prefer = [3, 2] }]", "AS6 gets the route from AS2")
}

func TestAPolicyWithAnotherFaultIsNotSearched(t *testing.T) {
	wantFault(t, usual+nextHop+"export = [{ form = 6, from = 4, action = 'reject' }]", `unknown key "form"`)
	wantFault(t, usual+nextHop+"export = [{ from = [4, 9], action = 'reject' }]", "AS9 is not a neighbor")
	wantFault(t, usual+nextHop+"exception = [{ from = 4 }]", "destination is required")
	wantFault(t, usual+nextHop+"exception = [{ destination = 9 }]", "from is required")
}

// large has 1,000 neighbors, of which AS1 to AS10 are providers and those up to AS300 peers, and a rule for each.
func large(rule func(as int) string) string {
	var text strings.Builder
	text.WriteString("router = { asn = 64500, id = '192.0.2.1' }\n" + nextHop)
	for as := 1; as <= 1000; as++ {
		relation := "customer"
		if as <= 10 {
			relation = "provider"
		} else if as <= 300 {
			relation = "peer"
		}
		fmt.Fprintf(&text, "[[neighbor]]\naddress = '2001:db8::%x'\nasn = %d\nrelation = '%s'\n%s\n", as, as, relation, rule(as))
	}
	return text.String()
}

func TestALargePolicyIsCheckedWithinTheBudget(t *testing.T) {
	text := large(func(as int) string {
		switch {
		case as <= 10:
			return fmt.Sprintf("[[import]]\nfrom = %d\ndestinations = %d\npreference = 1", as, 2000+as)
		case as <= 300:
			return fmt.Sprintf("[[export]]\nto = %d\ncommunities = '0:%[1]d'\naction = 'reject'", as)
		}
		return fmt.Sprintf("[[import]]\nfrom = %d\nprefixes = '2001:db8:%[1]x::/48+'\naction = 'accept'", as)
	}) + "[[import]]\nfrom = 'customers'\naction = 'reject'\n[[export]]\nfrom = 'providers'\nto = 'peers'\naction = 'reject'\n"
	wantFault(t, text)
	wantFault(t, text+"[[export]]\nfrom = 999\nto = 1000\naction = 'reject'\n", "for 2001:db8:3e7::/48, AS1000 gets the route from AS1 but not the one from AS999")
}

func TestAPolicyWithTooManyCasesIsRefused(t *testing.T) {
	text := large(func(as int) string {
		if as%2 == 0 {
			return fmt.Sprintf("[[import]]\nfrom = %d\ndestinations = %d\npreference = 1", as, 2000+as)
		}
		return fmt.Sprintf("[[import]]\nfrom = %d\nprefixes = '2001:db8:%[1]x::/48'\npreference = 2", as)
	})
	wantFault(t, text+"[[export]]\nto = 'peers'\ndestinations = 9\naction = 'reject'\n")
	wantFault(t, text+"[[export]]\nfrom = 'providers'\nto = 'peers'\naction = 'reject'\n", ":2: decision: the policy has too many cases")
}
