package infer

import "fmt"

// A Summary is a hierarchy in figures.
type Summary struct {
	ASes            int     `json:"ases"`
	Stubs           int     `json:"stubs"`
	MultihomedStubs int     `json:"multihomed_stubs"`
	TransitASes     int     `json:"transit_ases"`
	StubLinks       int     `json:"transit_stub_links"`
	TransitLinks    int     `json:"transit_transit_links"`
	Prefixes        int     `json:"prefixes"`
	StubShare       float64 `json:"stub_prefix_share"` // from 0 to 1
}

// Summary counts the hierarchy's parts.
func (h *Hierarchy) Summary() Summary {
	s := Summary{ASes: len(h.ASes), TransitLinks: len(h.TransitLinks), Prefixes: h.Prefixes}
	s.StubShare = float64(h.StubPrefixes) / float64(max(h.Prefixes, 1))
	for _, as := range h.ASes {
		s.StubLinks += len(as.Providers)
		if as.Stub {
			s.Stubs++
		}
		if len(as.Providers) > 1 {
			s.MultihomedStubs++
		}
	}
	s.TransitASes = s.ASes - s.Stubs
	return s
}

// Relations returns the hierarchy as a file of AS relationships in CAIDA's format. Links between transit
// ASes are given as peering, since the plan leaves them to path vectors.
func (h *Hierarchy) Relations() []byte {
	b := []byte("# Two levels, inferred from AS paths: transit|stub|-1 and transit|transit|0\n")
	for _, link := range h.TransitLinks {
		b = fmt.Appendf(b, "%d|%d|0\n", link[0], link[1])
	}
	for _, as := range h.ASes {
		for _, provider := range as.Providers {
			b = fmt.Appendf(b, "%d|%d|-1\n", provider, as.ASN)
		}
	}
	return b
}
