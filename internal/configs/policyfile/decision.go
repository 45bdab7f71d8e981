package policyfile

import (
	"fmt"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

// mostRankings bounds the kernel's work: each ranking takes a routing table as large as the main one.
const mostRankings = 64

// ReadDecision reads a [decision] table. The keys that it leaves out are as in d, unless it names another algorithm.
func ReadDecision(t *toml.Table, d policy.Decision) policy.Decision {
	faults := t.Faults()
	if algorithm := toml.Get(t, "algorithm", d.Algorithm, toml.Text[policy.Algorithm]); algorithm != d.Algorithm {
		d = policy.Decision{Algorithm: algorithm, BackupCommunity: d.BackupCommunity}
	}
	d.PreferRecent = toml.Get(t, "prefer_recent", d.PreferRecent, toml.Bool)
	d.Multipath = toml.Get(t, "multipath", d.Multipath, toml.Int(1, policy.MaxMultipath))
	if d.Multipath == 1 {
		d.Multipath = 0
	}
	d.BackupCommunity = toml.Get(t, "backup_community", d.BackupCommunity, toml.Text[hlp.Community])
	switch {
	case t.Faults() > faults:
	case d.PreferRecent && d.Algorithm != policy.Standard:
		t.Failf("prefer_recent", "prefer_recent is an option of the standard algorithm; %v always keeps the route in use", d.Algorithm)
	case d.Multipath > 1 && d.Algorithm != policy.NextHop:
		t.Failf("multipath", `multipath needs algorithm = "next-hop", since a summary of several paths has no one length`)
	case t.Has("backup_community") && slices.Contains([]hlp.Community{{}, hlp.NoExport, hlp.NoAdvertise}, d.BackupCommunity):
		t.Failf("backup_community", "%v is reserved; agree on another community with your neighbors, such as 64500:911", d.BackupCommunity)
	}
	return d
}

func (r Router) readRankings(tables []*toml.Table, d policy.Decision) (rankings []policy.Ranking) {
	for i, t := range tables {
		faults := t.Faults()
		ranking := policy.Ranking{For: toml.Need(t, "for", r.neighborAS)}
		if ranking.For != 0 {
			t.Label += " for " + ranking.For.String()
		}
		ranking.Prefer = toml.List(t, "prefer", r.neighborAS)
		switch {
		case t.Faults() > faults:
		case d.Algorithm != policy.NextHop:
			t.Failf("for", `a ranking needs algorithm = "next-hop" under [decision]`)
		case i == mostRankings:
			t.Failf("for", "a router takes up to %d rankings", mostRankings)
		case slices.ContainsFunc(rankings, func(earlier policy.Ranking) bool { return earlier.For == ranking.For }):
			t.Failf("for", "this neighbor has a ranking already")
		default:
			r.checkRanking(t, ranking)
		}
		rankings = append(rankings, ranking)
	}
	return rankings
}

func (r Router) checkRanking(t *toml.Table, ranking policy.Ranking) {
	if len(ranking.Prefer) == 0 {
		t.Failf("prefer", "prefer must list neighbor ASes, the best first")
	}
	theirs := r.relation(policy.Selector{ASN: ranking.For})
	for i, as := range ranking.Prefer {
		switch next := r.relation(policy.Selector{ASN: as}); {
		case as == ranking.For:
			t.Failf("prefer", "%v cannot be sent its own packets", as)
		case slices.Contains(ranking.Prefer[:i], as):
			t.Failf("prefer", "%v is listed twice", as)
		case theirs != hlp.Customer && next != hlp.Customer:
			t.Failf("prefer", "%v is a %v, and a %v gets only customer routes", as, next, theirs)
		}
	}
}

// neighborAS reads the AS of an external neighbor of this router.
func (r Router) neighborAS(v any) (hlp.ASN, error) {
	s, err := r.external(r.session)(v)
	if err == nil && s.ASN == 0 {
		err = fmt.Errorf("%v is not an AS number; a ranking names whole ASes", s)
	}
	return s.ASN, err
}
