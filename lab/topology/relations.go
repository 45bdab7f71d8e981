package topology

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"hlpr/hlp"
	toml "hlpr/internal/configs/tomlfile"
	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
)

// Today's Internet has 80,000 ASes and 600,000 known links.
const (
	maxASes  = 500_000
	maxLinks = 3_000_000
)

// Repairs counts what was changed to make a file of AS relationships into a hierarchy.
type Repairs struct {
	Unlabelled  int `json:"unlabelled"`  // links of no known relation, taken as peering
	Repeated    int `json:"repeated"`    // lines about a pair that an earlier line had
	Conflicting int `json:"conflicting"` // pairs whose lines disagree, taken as peering
	SelfLinks   int `json:"self_links"`  // lines that join an AS to itself, left out
	CycleLinks  int `json:"cycle_links"` // links that closed a provider cycle, taken as peering
	Doubtful    int `json:"doubtful"`    // lines with a number such as 64.496, taken as dotted; Cyclops has a few
}

// Notes describes the repairs, one kind to a line.
func (r Repairs) Notes() []string {
	var notes []string
	note := func(count int, text string) {
		if count > 0 {
			notes = append(notes, fmt.Sprintf("%s: %d", text, count))
		}
	}
	note(r.Unlabelled, "unlabelled links, taken as peering")
	note(r.Repeated, "lines that repeat a link")
	note(r.Conflicting, "links whose lines disagree, taken as peering")
	note(r.SelfLinks, "links from an AS to itself, left out")
	note(r.CycleLinks, "links that close a provider cycle, taken as peering")
	note(r.Doubtful, "lines with a number that may be a spreadsheet's, such as 64.496 or 64496.0, taken as a dotted AS number")
	return notes
}

// Load reads a topology. A name that ends in .toml is of our own format. Any other file lists AS
// relationships, as CAIDA (serial-1 and serial-2) or Cyclops do; its links cost 1, and its ASes have
// the default settings.
func Load(path string) (*Graph, Repairs, error) {
	if !strings.EqualFold(filepath.Ext(path), ".toml") {
		return loadRelations(path)
	}
	file, err := toml.Read(path)
	if err != nil {
		return nil, Repairs{}, err
	}
	g, err := fromTOML(file)
	return g, Repairs{}, err
}

// A label is what the first AS of a pair is to the second; zero if that is unknown.
var labels = map[string]hlp.Relation{
	"-1": hlp.Provider, "0": hlp.Peer, "1": hlp.Customer, "2": hlp.Peer, // 2 marks siblings
	"p2c": hlp.Provider, "p2p": hlp.Peer, "c2p": hlp.Customer, "s2s": hlp.Peer, "-": 0,
}

func loadRelations(path string) (*Graph, Repairs, error) {
	var repairs Repairs
	relations, conflicting := map[[2]hlp.ASN]hlp.Relation{}, map[[2]hlp.ASN]bool{}
	ases := map[hlp.ASN]bool{}
	err := textfile.RecordsWithin(inputfile.Relationships, path, "|,;", func(fields []string) error {
		pair, relation, err := parseRelation(fields)
		if err != nil {
			return err
		}
		if doubtful(fields[0]) || doubtful(fields[1]) {
			repairs.Doubtful++
		}
		if pair[0] == pair[1] {
			repairs.SelfLinks++
			return nil
		}
		old, repeated := relations[pair]
		if repeated {
			repairs.Repeated++
		}
		if old != 0 && relation != 0 && old != relation {
			conflicting[pair], relation = true, hlp.Peer
		}
		relations[pair], ases[pair[0]], ases[pair[1]] = cmp.Or(relation, old), true, true
		if len(ases) > maxASes || len(relations) > maxLinks {
			return fmt.Errorf("the file lists more than %d ASes or %d links, which are the limits", maxASes, maxLinks)
		}
		return nil
	})
	if err == nil && len(relations) == 0 {
		err = &textfile.Error{File: path, Err: errors.New("the file lists no link")}
	}
	if err != nil {
		return nil, repairs, err
	}
	for _, relation := range relations {
		if relation == 0 {
			repairs.Unlabelled++
		}
	}
	g := graphOf(relations)
	repairs.Conflicting, repairs.CycleLinks = len(conflicting), g.breakCycles()
	return g, repairs, nil
}

// parseRelation returns a pair with its lower number first, and what that AS is to the other.
func parseRelation(fields []string) (pair [2]hlp.ASN, relation hlp.Relation, err error) {
	if len(fields) < 3 {
		return pair, 0, fmt.Errorf("expected two AS numbers and a relation, as in 64500|64501|-1, but found %.60q", strings.Join(fields, " "))
	}
	if len(fields) > 3 && isValue(fields[3]) {
		return pair, 0, fmt.Errorf("%.60q has too many numbers; write AS numbers without commas or spaces", strings.Join(fields, " "))
	}
	for i := range pair {
		pair[i], err = hlp.ParseASN(fields[i])
		if err != nil {
			return pair, 0, err
		} else if pair[i] == hlp.Outside {
			return pair, 0, fmt.Errorf("%v is reserved", hlp.Outside)
		}
	}
	relation, known := labels[strings.ToLower(fields[2])]
	if !known {
		return pair, 0, fmt.Errorf("%.20q is not a relation: expected -1, 0, p2c, c2p, p2p or -", fields[2])
	}
	if pair[0] > pair[1] {
		pair = [2]hlp.ASN{pair[1], pair[0]}
		if relation != 0 {
			relation = relation.Reverse()
		}
	}
	return pair, relation, nil
}

// isValue tells an AS number or a relation from the name of a source, which ends a line of serial-2.
func isValue(field string) bool {
	_, isLabel := labels[strings.ToLower(field)]
	return isLabel || strings.Trim(field, "0123456789") == ""
}

// graphOf orders ASes and links by number, so that the order of a file's lines changes no result.
func graphOf(relations map[[2]hlp.ASN]hlp.Relation) *Graph {
	pairs := slices.SortedFunc(maps.Keys(relations), func(a, b [2]hlp.ASN) int { return slices.Compare(a[:], b[:]) })
	asns := make([]hlp.ASN, 0, 2*len(pairs))
	for _, pair := range pairs {
		asns = append(asns, pair[:]...)
	}
	slices.Sort(asns)
	asns = slices.Compact(asns)

	g, nodes := &Graph{ASes: make([]AS, 0, len(asns)), Links: make([]Link, 0, len(pairs))}, map[hlp.ASN]Node{}
	for i, asn := range asns {
		g.ASes = append(g.ASes, AS{Name: asn.String(), ASN: asn, Threshold: hlp.DefaultThreshold})
		nodes[asn] = Node(i)
	}
	for _, pair := range pairs {
		relation := relations[pair]
		link := Link{Ends: [2]Node{nodes[pair[0]], nodes[pair[1]]}, Peering: relation == hlp.Peer || relation == 0, Cost: hlp.DefaultCost}
		if relation == hlp.Customer {
			slices.Reverse(link.Ends[:])
		}
		g.Links = append(g.Links, link)
	}
	return g
}

// breakCycles turns into peering each link that closes a provider cycle, as the paper's section 3.1
// asks. It walks down from the best-connected ASes, so those stay on top.
func (g *Graph) breakCycles() (broken int) {
	ports := g.Ports()
	order := make([]Node, len(g.ASes))
	for i := range order {
		order[i] = Node(i)
	}
	slices.SortStableFunc(order, func(a, b Node) int { return cmp.Compare(len(ports[b]), len(ports[a])) })

	seen, above := make([]bool, len(order)), make([]bool, len(order))
	var descend func(Node)
	descend = func(as Node) {
		if seen[as] {
			return
		}
		seen[as], above[as] = true, true
		for _, p := range ports[as] {
			if p.Relation == hlp.Customer && above[p.Neighbor] {
				g.Links[p.Link].Peering = true
				broken++
			} else if p.Relation == hlp.Customer {
				descend(p.Neighbor)
			}
		}
		above[as] = false
	}
	for _, as := range order {
		descend(as)
	}
	return broken
}
