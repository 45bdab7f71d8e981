package configs_test

import (
	"strings"
	"testing"

	"hlpr/configs"
	"hlpr/internal/testenv"
)

func overBGP(relation string) string { return edit("provider", relation) + "protocol = \"bgp\"\n" }

func TestOnlyAPlainBGPRelationHasARoleByDefault(t *testing.T) {
	for text, want := range map[string]bool{
		overBGP("provider"): true, overBGP("customer"): true, overBGP("peer"): true,
		overBGP("sibling"): false, overBGP("complex"): false, overBGP("peer") + "indirect_peering = true": false,
		strings.Replace(overBGP("internal"), "64501", "64500", 1): false,
	} {
		c, err := load(t, text)
		testenv.Check(t, err)
		if n := c.Neighbors[0]; (n.Roles == configs.RolesOn) != want || n.Port != 179 {
			t.Errorf("got roles %q and port %d from\n%s", n.Roles, n.Port, text)
		}
	}
}

func TestAFaultOfABGPKeyIsReportedOnceWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		minimal + `protocol = "ospf"`:                `:9: neighbor 192.0.2.2: protocol: "ospf" is not one of`,
		minimal + `roles = "on"`:                     `:9: neighbor 192.0.2.2: roles applies to a neighbor with protocol = "bgp"`,
		overBGP("provider") + "max_links = 5":        `:10: neighbor 192.0.2.2: max_links applies to a neighbor with protocol = "hlp"`,
		overBGP("provider") + `roles = "strict"`:     `:10: neighbor 192.0.2.2: roles: "strict" is not one of`,
		overBGP("sibling") + `roles = "required"`:    `:10: neighbor 192.0.2.2: roles are for a plain customer, peer or provider`,
		overBGP("provider") + "stub = true":          `:10: neighbor 192.0.2.2: stub applies to a customer`,
		overBGP("provider") + "max_prefixes = -1":    `:10: neighbor 192.0.2.2: max_prefixes: expected a whole number`,
		overBGP("provider") + "cost = 33":            `:10: neighbor 192.0.2.2: in BGP a cost is the length of a path`,
		overBGP("customer") + "min_cost = 33":        `:10: neighbor 192.0.2.2: in BGP a cost is the length of a path`,
		overBGP("provider") + "password_file = 'pw'": `:10: neighbor 192.0.2.2: password_file: `,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v\nwant only %s", err, want)
		}
	}
}
