package lab

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/BurntSushi/toml"

	"hlpr/hlp"
	"hlpr/lab/topology"
)

// RouterConfig returns the configuration file that a lab gives a router.
func RouterConfig(g *topology.Graph, node topology.Node) []byte {
	var b bytes.Buffer
	as := g.ASes[node]
	fmt.Fprintf(&b, "[router]\nasn = %d\nid = %q\n", as.ASN, Host(node, IPv4))
	encode(&b, map[string]any{"prefixes": g.Prefixes(node)})
	fmt.Fprintf(&b, "\n[hlp]\nflooding = %q\nhide_threshold = %d\noutage_hold = %q\n", as.Scope, as.Threshold, as.OutageHold)
	if as.DefaultRoute {
		b.WriteString("default_route = true\n")
	}
	fmt.Fprintf(&b, "\n[fib]\nsource = [%q, %q]\n", Host(node, IPv4), Host(node, IPv6))
	for _, s := range Sessions(g, node, g.Ports()[node]) {
		writeNeighbor(&b, g, node, s)
	}
	if !as.Policy.IsDefault() {
		b.WriteString("\n")
		encode(&b, as.Policy)
	}
	return b.Bytes()
}

func encode(b *bytes.Buffer, v any) {
	encoder := toml.NewEncoder(b)
	encoder.Indent = ""
	if err := encoder.Encode(v); err != nil {
		panic(err) // it is given only types that TOML has
	}
}

func writeNeighbor(b *bytes.Buffer, g *topology.Graph, node topology.Node, p Session) {
	neighbor := g.ASes[p.Neighbor]
	fmt.Fprintf(b, "\n[[neighbor]]\ndescription = %q\naddress = %q\nasn = %d\n", neighbor.Name, p.Address, neighbor.ASN)
	ours, other := IPv4, IPv6
	if p.BGP {
		b.WriteString("protocol = \"bgp\"\n")
		ours, other = other, ours
	}
	if p.Relation == hlp.Internal {
		fmt.Fprintf(b, "relation = %q\nother_address = %q\nlocal_address = %q\n", p.Relation, Host(p.Neighbor, other), Host(node, ours))
		return
	}
	link := g.Links[p.Link]
	fmt.Fprintf(b, "relation = %q\ncost = %d\n", cmp.Or(string(link.Arrangement), p.Relation.String()), link.Cost)
	for _, option := range []struct {
		set  bool
		line string
	}{
		{link.Indirect[p.End], "indirect_peering = true"},
		{link.Stub && p.Relation == hlp.Customer, "stub = true"},
		{link.Backup && (p.End == 1 || p.BGP), "backup = true"},
		{link.MED[p.End] != 0, fmt.Sprint("med = ", link.MED[p.End])},
		{link.Weight[p.End] != 0, fmt.Sprint("weight = ", link.Weight[p.End])},
		{link.RefuseExceptions && p.Relation == hlp.Customer, "accept_exceptions = false"},
	} {
		if option.set {
			fmt.Fprintln(b, option.line)
		}
	}
}
