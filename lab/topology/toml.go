package topology

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	"hlpr/internal/configs/policyfile"
	toml "hlpr/internal/configs/tomlfile"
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
	defaults.Policy.Decision = policyfile.ReadDecision(file.Table("decision"), policy.Decision{})
	r := tomlReader{Graph: &Graph{}, defaults: defaults, names: map[string]Node{}, asns: map[hlp.ASN]bool{}}
	ases := file.Tables("as")
	for _, t := range ases {
		r.readAS(t)
	}
	r.declared = len(ases) > 0
	var links []*toml.Table
	for _, t := range file.Tables("link") {
		if link, sound := r.readLink(t); sound {
			r.Links, links = append(r.Links, link), append(links, t)
		}
	}
	if len(r.ASes) == 0 && file.Faults() == 0 {
		file.Failf("", "the topology has no [[link]]")
	}
	r.numberTheRest()
	r.checkParallel(links)
	ports := r.Ports()
	for i, t := range ases {
		r.readPolicy(t, Node(i), ports[i])
	}
	return r.Graph, file.Err()
}

func (r *tomlReader) checkParallel(links []*toml.Table) {
	type relation struct {
		provider    hlp.ASN
		arrangement policy.Arrangement
	}
	first := map[[2]hlp.ASN]relation{}
	for e, link := range r.Links {
		a, b := r.ASes[link.Ends[0]].ASN, r.ASes[link.Ends[1]].ASN
		pair, this := [2]hlp.ASN{min(a, b), max(a, b)}, relation{a, link.Arrangement}
		if link.Peering {
			this.provider = 0
		}
		if other, parallel := first[pair]; !parallel {
			first[pair] = this
		} else if other != this {
			links[e].Failf("", "an earlier link gives these two ASes another relation")
		}
	}
}

type tomlReader struct {
	*Graph
	defaults AS
	declared bool            // the file lists its ASes
	names    map[string]Node // in lower case
	asns     map[hlp.ASN]bool
}

func readSettings(t *toml.Table, as AS) AS {
	as.Scope = toml.Get(t, "flooding", as.Scope, toml.Text[hlp.Scope])
	as.OutageHold = toml.Get(t, "outage_hold", as.OutageHold, toml.Duration(0, time.Hour))
	as.DefaultRoute = toml.Get(t, "default_route", as.DefaultRoute, toml.Bool)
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
	as.Unmanaged = !toml.Get(t, "managed", true, toml.Bool)
	as.RouterOf, as.Prefixes = toml.Get(t, "router_of", "", asName), toml.List(t, "prefixes", toml.Prefix)
	if _, taken := r.names[strings.ToLower(as.Name)]; taken && as.Name != "" {
		t.Failf("name", "%s is listed twice", as.Name)
	}
	r.add(t, as)
}

func (r *tomlReader) add(t *toml.Table, as AS) Node {
	if named, err := hlp.ParseASN(cmp.Or(as.RouterOf, as.Name)); err == nil && as.ASN == 0 {
		as.ASN = named
	}
	if as.ASN == hlp.Outside {
		t.Failf("asn", "%v is reserved", as.ASN)
	} else if first := r.firstRouter(as); first != nil && as.ASN != 0 && as.ASN != first.ASN {
		t.Failf("asn", "the number of %s goes with its first router, %s", as.RouterOf, first.Name)
	} else if first == nil && as.ASN != 0 && r.asns[as.ASN] {
		t.Failf("asn", "%v is listed twice", as.ASN)
	}
	r.names[strings.ToLower(as.Name)], r.asns[as.ASN] = Node(len(r.ASes)), true
	r.ASes = append(r.ASes, as)
	return Node(len(r.ASes) - 1)
}

func (r *tomlReader) firstRouter(of AS) *AS {
	for i := 0; of.RouterOf != "" && i < len(r.ASes); i++ {
		if strings.EqualFold(r.ASes[i].RouterOf, of.RouterOf) {
			return &r.ASes[i]
		}
	}
	return nil
}

func (r *tomlReader) numberTheRest() {
	next := hlp.ASN(firstASN)
	for i := range r.ASes {
		if first := r.firstRouter(r.ASes[i]); first != nil {
			r.ASes[i].ASN = first.ASN
		}
		for ; r.ASes[i].ASN == 0; next++ {
			if !r.asns[next] {
				r.ASes[i].ASN = next
			}
		}
	}
}

func (r *tomlReader) readPolicy(t *toml.Table, node Node, ports []Port) {
	router := policyfile.Router{ASN: r.ASes[node].ASN, ParseASN: r.asn, Defaults: r.defaults.Policy.Decision}
	for _, p := range ports {
		link := r.Links[p.Link]
		neighbor := policy.Neighbor{ASN: r.ASes[p.Neighbor].ASN, Relation: p.Relation}
		router.Neighbors = append(router.Neighbors, policyfile.Neighbor{
			Neighbor: neighbor, Arrangement: link.Arrangement, Indirect: link.Indirect[p.End], Backup: link.Backup, BGP: link.NoHLP,
		})
	}
	r.ASes[node].Policy = router.Read(t)
}

// asn reads an AS of the topology, by its name or number.
func (r *tomlReader) asn(v any) (hlp.ASN, error) {
	name, err := asName(v)
	if err != nil {
		return 0, err
	}
	if at := slices.IndexFunc(r.ASes, func(as AS) bool { return strings.EqualFold(as.RouterOf, name) }); at >= 0 {
		return r.ASes[at].ASN, nil
	}
	node, err := r.Find(name)
	if err != nil {
		return 0, err
	}
	return r.ASes[node].ASN, nil
}
