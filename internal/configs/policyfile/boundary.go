package policyfile

import (
	"net/netip"
	"slices"

	"hlpr/hlp/policy"
)

// A ruleRange is a range, and the index of the rule that names it.
type ruleRange struct {
	policy.PrefixRange
	rule int
}

// prefixes returns the zero Prefix, and a prefix for each set of rules that can match one. What matches changes
// only at an address or a length where some range starts or ends, so the first prefix of each set lies there.
func (s *search) prefixes(rules []*policy.Rule) []netip.Prefix {
	within := map[netip.Prefix][]ruleRange{}
	var addresses []netip.Addr
	var sizes []int
	for i, rule := range rules {
		for _, r := range rule.Prefixes {
			within[r.Within] = append(within[r.Within], ruleRange{r, i})
			addresses, sizes = append(addresses, r.Within.Addr(), addressAfter(r.Within)), append(sizes, r.Within.Bits())
		}
	}
	s.work.spend(len(rules) + 5*stepsPerLookup*len(addresses))
	slices.SortFunc(addresses, netip.Addr.Compare)
	slices.Sort(sizes)
	sizes = slices.Compact(sizes)

	list, seen := []netip.Prefix{{}}, map[string]bool{keyOf(nil): true}
	for _, addr := range slices.Compact(addresses) {
		var around []ruleRange
		for _, bits := range sizes {
			around = append(around, within[netip.PrefixFrom(addr, bits).Masked()]...)
		}
		s.work.spend(stepsPerLookup * len(sizes))
		if s.work.exhausted() {
			break
		}
		for _, p := range boundariesAt(addr, around) {
			s.work.spend(stepsPerLookup * (5 + len(around)))
			if key := keyOf(rulesWith(p, around)); !seen[key] {
				list, seen[key] = append(list, p), true
			}
		}
	}
	return list
}

// boundariesAt lists the prefixes that start at an address, of the lengths where the ranges around it start or end.
func boundariesAt(addr netip.Addr, around []ruleRange) (list []netip.Prefix) {
	var lengths []int
	for _, r := range around {
		lengths = append(lengths, r.Within.Bits(), r.Shortest, r.Longest+1)
	}
	slices.Sort(lengths)
	for _, bits := range slices.Compact(lengths) {
		if p := netip.PrefixFrom(addr, bits); p.IsValid() && p == p.Masked() {
			list = append(list, p)
		}
	}
	return list
}

func rulesWith(p netip.Prefix, ranges []ruleRange) (rules []int) {
	for _, r := range ranges {
		if r.Contains(p) {
			rules = append(rules, r.rule)
		}
	}
	slices.Sort(rules)
	return slices.Compact(rules)
}

// addressAfter returns the first address beyond a prefix, which is unset at the end of its family.
func addressAfter(p netip.Prefix) netip.Addr {
	b := p.Addr().AsSlice()
	for bit := p.Bits(); bit < 8*len(b); bit++ {
		b[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(b)
	return last.Next()
}
