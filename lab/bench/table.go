package main

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// A table is the routes that each upstream sends, in a random order of origins.
type table []origin

type origin struct {
	asn      hlp.ASN
	prefixes [2][]netip.Prefix // of IPv4 and IPv6
}

const mostSynthetic = 4_000_000

// labRanges are the rig's own.
var labRanges = []netip.Prefix{netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("2001:db8::/32")}

// loadTable reads pfx2as files, or without any makes up a table. A prefix keeps only its first origin.
func loadTable(paths []string, synthetic int) (table, error) {
	origins := topology.Origins{}
	for _, path := range paths {
		more, err := topology.LoadOrigins(path)
		if err != nil {
			return nil, err
		}
		maps.Copy(origins, more)
	}
	if len(paths) == 0 {
		origins = syntheticOrigins(synthetic)
	}
	byAS := map[hlp.ASN]*origin{}
	for _, p := range slices.SortedFunc(maps.Keys(origins), netip.Prefix.Compare) {
		asn := origins[p][0]
		if !usable(p) || asn >= routerAS && asn < routerAS+100 || asn == hlp.Outside {
			continue
		}
		o := cmp.Or(byAS[asn], &origin{asn: asn})
		byAS[asn], o.prefixes[family(p)] = o, append(o.prefixes[family(p)], p)
	}
	var t table
	for _, asn := range slices.Sorted(maps.Keys(byAS)) {
		t = append(t, *byAS[asn])
	}
	rand.New(rand.NewPCG(1, 0)).Shuffle(len(t), func(i, j int) { t[i], t[j] = t[j], t[i] })
	return t, nil
}

// usable leaves out what some router would refuse, and what would disturb the rig.
func usable(p netip.Prefix) bool {
	first := p.Addr().AsSlice()[0]
	return hlp.Routable(p) && first != 0 && first < 224 && p.Bits() >= 8 && !slices.ContainsFunc(labRanges, p.Overlaps)
}

func family(p netip.Prefix) int {
	if p.Addr().Is4() {
		return 0
	}
	return 1
}

// syntheticOrigins has the shape of the real table: a tenth is IPv6, most prefixes are /24 or /48, and
// an origin has a dozen on average, though most have few.
func syntheticOrigins(size int) topology.Origins {
	random, origins := rand.New(rand.NewPCG(2, 0)), topology.Origins{}
	for asn := hlp.ASN(100_000); len(origins) < size; asn++ {
		share := min(int(1/(1-random.Float64())*1.3), 5000, size-len(origins))
		var block [16]byte
		for i := range share {
			if i%16 == 0 {
				block = [16]byte{byte(1 + random.IntN(126)), byte(random.IntN(256)), byte(random.IntN(16) << 4)}
			}
			p := netip.PrefixFrom(netip.AddrFrom4([4]byte{block[0], block[1], block[2] + byte(i%16)}), 24-max(random.IntN(10)-6, 0)).Masked()
			if random.IntN(10) == 0 {
				p = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x2a, block[0], block[1], block[2], 0, byte(i % 16)}), 48)
			}
			origins[p] = []hlp.ASN{asn}
		}
	}
	return origins
}

func (o *origin) all() []netip.Prefix { return slices.Concat(o.prefixes[0], o.prefixes[1]) }

func (t table) prefixes() (count int) {
	for _, o := range t {
		count += len(o.prefixes[0]) + len(o.prefixes[1])
	}
	return count
}

func (t table) tenth() table { return t.first(t.prefixes() / 10) }

// first returns the first origins, with so many prefixes in all, or the whole table if it has fewer.
func (t table) first(prefixes int) (part table) {
	for _, o := range t {
		if prefixes == 0 {
			break
		}
		for f := range o.prefixes {
			o.prefixes[f] = o.prefixes[f][:min(prefixes, len(o.prefixes[f]))]
			prefixes -= len(o.prefixes[f])
		}
		part = append(part, o)
	}
	return part
}

// probes returns addresses that only one prefix of the table covers, at random and from the very end of the feed.
func (t table) probes() []netip.Addr {
	const count = 2000
	var all []netip.Prefix
	var index bart.Lite
	for _, o := range t {
		for _, p := range o.all() {
			all = append(all, p)
			index.Insert(p)
		}
	}
	all = slices.DeleteFunc(all, func(p netip.Prefix) bool {
		covering := 0
		for range index.Supernets(netip.PrefixFrom(p.Addr(), p.Addr().BitLen())) {
			covering++
		}
		return covering > 1
	})
	probes := []netip.Addr{all[len(all)-1].Addr()}
	for _, i := range rand.New(rand.NewPCG(3, 0)).Perm(len(all))[:min(count, len(all))] {
		probes = append(probes, all[i].Addr())
	}
	return probes
}
