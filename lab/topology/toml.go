package topology

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"hlpr/hlp"
	toml "hlpr/internal/tomlfile"
)

// tomlVersion is the version of the format. A file without a version key is of version 1.
const tomlVersion = 1

// firstASN numbers the ASes that a file does not; it starts the range for documentation (RFC 5398).
const firstASN = 64496

// Parse reads the text of a TOML topology. The name is for error messages.
func Parse(name, text string) (*Graph, error) {
	file, err := toml.Parse(name, text)
	if err != nil {
		return nil, err
	}
	return fromTOML(file)
}

func fromTOML(file *toml.Table) (*Graph, error) {
	file.Version(tomlVersion)
	defaults := readSettings(file.Table("hlp"), AS{Threshold: hlp.DefaultThreshold})
	r := tomlReader{Graph: &Graph{}, defaults: defaults, names: map[string]Node{}, asns: map[hlp.ASN]bool{}}
	for _, t := range file.Tables("as") {
		r.readAS(t)
	}
	declared := len(r.ASes) > 0
	first := map[[2]Node]Link{}
	for _, t := range file.Tables("link") {
		link, sound := r.readLink(t, declared)
		if !sound {
			continue
		}
		pair := [2]Node{min(link.Ends[0], link.Ends[1]), max(link.Ends[0], link.Ends[1])}
		if other, parallel := first[pair]; !parallel {
			first[pair] = link
		} else if other.Peering != link.Peering || !link.Peering && other.Ends != link.Ends {
			t.Failf("", "an earlier link gives these two ASes another relation")
		}
		r.Links = append(r.Links, link)
	}
	if !file.Has("as") && !file.Has("link") {
		file.Failf("", "the topology has no [[link]]")
	}
	r.numberTheRest()
	return r.Graph, file.Err()
}

type tomlReader struct {
	*Graph
	defaults AS
	names    map[string]Node // in lower case
	asns     map[hlp.ASN]bool
}

func readSettings(t *toml.Table, as AS) AS {
	as.Scope = toml.Get(t, "flooding", as.Scope, toml.Text[hlp.Scope])
	as.OutageHold = toml.Get(t, "outage_hold", as.OutageHold, toml.Duration(0, time.Hour))
	as.Threshold = toml.Get(t, "hide_threshold", as.Threshold, toml.Int(0, hlp.Unlimited))
	return as
}

var namePattern = regexp.MustCompile(`^\w{1,32}$`)

func asName(v any) (string, error) {
	if _, isText := v.(string); !isText {
		asn, err := toml.ASN(v)
		return asn.String(), err
	}
	name, err := toml.String(v)
	if !namePattern.MatchString(name) {
		err = fmt.Errorf("%q is not a name: use up to 32 letters, digits and underscores", name)
	}
	return name, err
}

func (r *tomlReader) readAS(t *toml.Table) {
	as := readSettings(t, r.defaults)
	as.Name, as.ASN = toml.Need(t, "name", asName), toml.Get(t, "asn", 0, toml.ASN)
	if _, taken := r.names[strings.ToLower(as.Name)]; taken && as.Name != "" {
		t.Failf("name", "%s is listed twice", as.Name)
	}
	r.add(t, as)
}

func (r *tomlReader) add(t *toml.Table, as AS) Node {
	if named, err := hlp.ParseASN(as.Name); err == nil && as.ASN == 0 {
		as.ASN = named
	}
	if as.ASN != 0 && r.asns[as.ASN] {
		t.Failf("asn", "%v is listed twice", as.ASN)
	}
	r.names[strings.ToLower(as.Name)], r.asns[as.ASN] = Node(len(r.ASes)), true
	r.ASes = append(r.ASes, as)
	return Node(len(r.ASes) - 1)
}

func (r *tomlReader) numberTheRest() {
	next := hlp.ASN(firstASN)
	for i := range r.ASes {
		for ; r.ASes[i].ASN == 0; next++ {
			if !r.asns[next] {
				r.ASes[i].ASN = next
			}
		}
	}
}

// readLink reads one link. A file that declares no AS declares them by naming them in its links.
func (r *tomlReader) readLink(t *toml.Table, declared bool) (link Link, sound bool) {
	node := func(v any) (Node, error) {
		name, err := asName(v)
		at, known := r.names[strings.ToLower(name)]
		if err != nil || known {
			return at, err
		} else if declared {
			return 0, fmt.Errorf("no [[as]] is named %q", name)
		}
		as := r.defaults
		as.Name = name
		return r.add(t, as), nil
	}
	const none Node = -1
	link = Link{
		Ends:    [2]Node{toml.Get(t, "provider", none, node), toml.Get(t, "customer", none, node)},
		Peering: t.Has("peers"),
		Cost:    toml.Get(t, "cost", hlp.DefaultCost, toml.Int(1, hlp.MaxLinkCost)),
		Delay:   toml.Get(t, "delay", 0, toml.Duration(time.Microsecond, time.Hour)),
		IPv6:    toml.Get(t, "transport", "ipv4", toml.OneOf("ipv4", "ipv6")) == "ipv6",
	}
	faults := t.Faults()
	peers, indirect := toml.List(t, "peers", node), toml.List(t, "indirect_peering", node)
	if len(peers) == 2 {
		link.Ends = [2]Node(peers)
	}
	switch {
	case t.Faults() > faults:
		return link, false
	case link.Peering == t.Has("provider") || link.Peering == t.Has("customer") || link.Peering && len(peers) != 2:
		t.Failf("", `give either provider and customer, or two peers, as in peers = ["A", "B"]`)
		return link, false
	case link.Ends[0] == none || link.Ends[1] == none:
		return link, false
	case link.Ends[0] == link.Ends[1]:
		t.Failf("", "a link needs two different ASes")
	}
	for _, end := range indirect {
		if !link.Peering || end != link.Ends[0] && end != link.Ends[1] {
			t.Failf("indirect_peering", "indirect_peering lists the ends of a peering link that mark it")
		}
		link.Indirect[0], link.Indirect[1] = link.Indirect[0] || end == link.Ends[0], link.Indirect[1] || end == link.Ends[1]
	}
	return link, true
}
