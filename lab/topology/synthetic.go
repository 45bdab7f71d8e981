package topology

import (
	"math/rand/v2"

	"hlpr/hlp"
)

// Synthetic makes up a graph with about the proportions of the Internet of 2004: a clique of tier-1
// ASes, one AS in six a provider, two providers to an AS, and one link in five a peering link. ASes pick
// providers that have many customers already, which gives the real graph's long tail of degrees.
// It needs at least two ASes.
func Synthetic(size int, seed uint64) *Graph {
	random := rand.New(rand.NewPCG(seed, 0))
	tier1, transit := min(size, 2+size/100, 10), max(size/6, min(size, 3))
	relations := map[[2]hlp.ASN]hlp.Relation{}
	link := func(a, b hlp.ASN, relation hlp.Relation) bool {
		pair := [2]hlp.ASN{min(a, b), max(a, b)} // an AS's providers have lower numbers
		_, exists := relations[pair]
		if !exists && a != b {
			relations[pair] = relation
		}
		return !exists && a != b
	}

	var tickets []hlp.ASN // one for each transit AS, and one for each of its customers
	for as := hlp.ASN(1); int(as) <= size; as++ {
		if int(as) <= tier1 {
			for other := hlp.ASN(1); other < as; other++ {
				link(other, as, hlp.Peer)
			}
		} else {
			providers := [...]int{1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 4}
			for range providers[random.IntN(len(providers))] {
				if provider := tickets[random.IntN(len(tickets))]; link(provider, as, hlp.Provider) {
					tickets = append(tickets, provider)
				}
			}
		}
		if int(as) <= max(transit, tier1) {
			tickets = append(tickets, as)
		}
	}
	for range len(relations) / 4 * min(max(transit-tier1, 0), 1) {
		link(hlp.ASN(tier1+1+random.IntN(transit-tier1)), hlp.ASN(tier1+1+random.IntN(transit-tier1)), hlp.Peer)
	}
	return graphOf(relations)
}

// RandomCosts gives each link a cost from 1 to most.
func (g *Graph) RandomCosts(most hlp.Cost, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 2))
	for i := range g.Links {
		g.Links[i].Cost = 1 + hlp.Cost(random.Uint32N(uint32(most)))
	}
}
