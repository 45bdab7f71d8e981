package policyfile

import (
	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

func (r Router) readException(t *toml.Table) policy.Exception {
	faults := t.Faults()
	x := policy.Exception{Destination: toml.Need(t, "destination", r.ParseASN)}
	if x.Destination != 0 {
		t.Label += " for " + x.Destination.String()
	}
	x.From, x.To = toml.Need(t, "from", r.external(r.entry)), toml.Get(t, "to", policy.Selector{}, r.external(r.session))
	switch {
	case t.Faults() > faults || x.From == policy.Selector{}:
	case x.From.Relation != 0 || x.To.Relation != 0:
		t.Failf("from", "an exception names single neighbors, by address or AS number")
	case x.Destination == r.ASN:
		t.Failf("destination", "that is our own AS, which every neighbor may reach through us")
	default:
		if key, why := noException(r.relation(x.From), r.relation(x.To)); why != "" {
			t.Failf(key, "this is no exception: %s", why)
		}
	}
	return x
}

// relation returns zero for no neighbor, and for one of another router.
func (r Router) relation(s policy.Selector) hlp.Relation {
	if selected := r.selected(s); len(selected) > 0 {
		return selected[0].Relation
	}
	return 0
}

// noException says why a pair of relations is none of the three kinds, and which key is to blame.
func noException(from, to hlp.Relation) (key, why string) {
	switch {
	case from == hlp.Customer && to == 0:
		return "from", "from is a customer, and customer routes are preferred anyway; to rank customers, give one a preference in an [[import]] rule"
	case from == hlp.Customer:
		return "from", "from is a customer, and every neighbor gets customer routes anyway"
	case to == hlp.Customer:
		return "to", "to is a customer, and customers get every route anyway"
	case from == hlp.Peer && to == hlp.Peer:
		return "to", "from and to are both peers; to pass routes between peers, set indirect_peering on both"
	case from == hlp.Provider && to == hlp.Provider:
		return "to", `from and to are both providers, and HLP passes no route between providers; for that, make one of them a "complex" relation`
	}
	return "", ""
}
