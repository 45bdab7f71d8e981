package configs_test

import (
	"strings"
	"testing"
)

// neighborhood has one of each: providers at .2 and .3, peers at .4 and .5, a customer at .6, and a complex relation at .7.
const neighborhood = `
neighbor = [
  { address = "192.0.2.2", asn = 2, relation = "provider" }, { address = "192.0.2.3", asn = 3, relation = "provider" },
  { address = "192.0.2.4", asn = 4, relation = "peer" }, { address = "192.0.2.5", asn = 5, relation = "Peer" },
  { address = "192.0.2.6", asn = 6, relation = "customer" }, { address = "192.0.2.7", asn = 7, relation = "complex" },
]
router = { asn = 64500, id = "192.0.2.1" }
`

func TestTheThreeExceptionsAreToldApartByTheirNeighbors(t *testing.T) {
	c, err := load(t, neighborhood+`exception = [
	  { destination = 64510, from = "192.0.2.4" }, { destination = "AS64511", from = 2 },
	  { destination = 64510, from = "192.0.2.2", to = "192.0.2.4" }, { destination = 64512, from = "AS4", to = "192.0.2.3" }]`)
	if err != nil || len(c.Policy.Exceptions) != 4 || c.Policy.Withdrawn().Len() != 2 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestAFaultInPolicySaysWhy(t *testing.T) {
	exception := func(keys string) string { return "exception = [{ destination = 9, " + keys + " }]" }
	for text, want := range map[string]string{
		exception("from = 6"):                                   "exception for AS9: this is no exception: from is a customer, and customer routes are preferred anyway",
		exception("from = 6, to = 4"):                           "every neighbor gets customer routes anyway",
		exception("from = 2, to = 6"):                           "customers get every route anyway",
		exception("from = 4, to = 5"):                           "set indirect_peering on both",
		exception("from = 2, to = 3"):                           "HLP passes no route between providers",
		exception("to = 4"):                                     "from is required",
		exception("from = '192.0.2.9'"):                         "from: 192.0.2.9 is not a neighbor",
		exception("from = 2, to = 'peers'"):                     "names single neighbors",
		exception("from = 2 }, { destination = 9, from = 2"):    "an earlier exception says the same",
		"exception = [{ destination = 64500, from = 2 }]":       "that is our own AS",
		"import = [{ from = 'AS8', action = 'reject' }]":        "import rule 1: from: AS8 is not a neighbor",
		"import = [{ from = 'friends', action = 'reject' }]":    `"friends" is not a neighbor's address`,
		"import = [{ from = 2 }]":                               "the rule does nothing",
		"import = [{ from = 2, acton = 'reject' }]":             `did you mean "action"?`,
		"import = [{ to = 2, action = 'reject' }]":              `unknown key "to"`,
		"import = [{ destinations = [], action = 'reject' }]":   "destinations is empty",
		"import = [{ action = 'reject', add_cost = 1 }]":        "changes a route and rejects it",
		"import = [{ prefixes = '::/0+', add_cost = 1 }]":       "one cost and one set of attributes for all its prefixes",
		"import = [{ communities = '70000:1', backup = true }]": "is not a community",
		"export = [{ to = [4, 7], action = 'pass' }]":           `only neighbors whose relation is "complex"`,
		"export = [{ action = 'pass' }]":                        `only neighbors whose relation is "complex"`,
	} {
		if _, err := load(t, neighborhood+text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), ":8: ") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot %v\nwant only line 8 and %s", text, err, want)
		}
	}
}
