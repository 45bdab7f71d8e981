package topology

import (
	"fmt"
	"math"
	"strings"
	"time"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

const noNode Node = -1

// node reads the name of a link's end. A file that declares no AS declares them by naming them in its links.
func (r *tomlReader) node(t *toml.Table) toml.Parser[Node] {
	return func(v any) (Node, error) {
		name, err := asName(v)
		at, known := r.names[strings.ToLower(name)]
		if err != nil || known {
			return at, err
		} else if r.declared {
			return 0, fmt.Errorf("no [[as]] is named %q", name)
		}
		as := r.defaults
		as.Name = name
		return r.add(t, as), nil
	}
}

func (r *tomlReader) readLink(t *toml.Table) (link Link, sound bool) {
	link = Link{
		Cost:             toml.Get(t, "cost", hlp.DefaultCost, toml.Int(1, hlp.MaxLinkCost)),
		Delay:            toml.Get(t, "delay", 0, toml.Duration(time.Microsecond, time.Hour)),
		IPv6:             toml.Get(t, "transport", "ipv4", toml.OneOf("ipv4", "ipv6")) == "ipv6",
		Backup:           toml.Get(t, "backup", false, toml.Bool),
		RefuseExceptions: !toml.Get(t, "accept_exceptions", true, toml.Bool),
	}
	protocol := toml.Get(t, "protocol", "hlp", toml.OneOf("hlp", "bgp", "both"))
	link.BGP, link.NoHLP, link.Stub = protocol != "hlp", protocol == "bgp", toml.Get(t, "stub", false, toml.Bool)
	link.IPv6 = link.IPv6 != link.NoHLP // the transport is that of the only session
	link.MED = forEachEnd(t, "med", toml.Int[uint32](0, math.MaxUint32))
	link.Weight = forEachEnd(t, "weight", toml.Int[uint8](1, math.MaxUint8))
	indirect := toml.List(t, "indirect_peering", r.node(t))
	if !r.readEnds(t, &link) {
		return link, false
	}
	for _, end := range indirect {
		if !link.Peering || end != link.Ends[0] && end != link.Ends[1] {
			t.Failf("indirect_peering", "indirect_peering lists the ends of a peering link that mark it")
		}
		link.Indirect[0], link.Indirect[1] = link.Indirect[0] || end == link.Ends[0], link.Indirect[1] || end == link.Ends[1]
	}
	a, b := r.ASes[link.Ends[0]], r.ASes[link.Ends[1]]
	switch {
	case link.Ends[0] == link.Ends[1]:
		t.Failf("", "a link needs two different ASes")
	case link.Internal != (a.RouterOf != "" && strings.EqualFold(a.RouterOf, b.RouterOf)):
		t.Failf("", "a link is internal just if its ends have the same router_of")
	case link.Stub && (link.Internal || link.Peering), link.BGP && link.Internal:
		t.Failf("", "protocol is for links between ASes, and stub for a link to a customer")
	case link.Internal && (link.Backup || link.MED != [2]uint32{} || t.Has("weight")), link.RefuseExceptions && (link.Peering || link.Internal):
		t.Failf("", "backup, med and weight are for links between ASes, and accept_exceptions for those of a provider")
	}
	return link, true
}

func forEachEnd[T any](t *toml.Table, key string, parse toml.Parser[T]) (ends [2]T) {
	if list := toml.List(t, key, parse); len(list) == len(ends) {
		return [2]T(list)
	} else if t.Has(key) {
		t.Failf(key, "%s takes a number for each end, in their order, as in %[1]s = [1, 10]", key)
	}
	return ends
}

func (r *tomlReader) readEnds(t *toml.Table, link *Link) (sound bool) {
	faults, kinds := t.Faults(), 0
	link.Ends = [2]Node{toml.Get(t, "provider", noNode, r.node(t)), toml.Get(t, "customer", noNode, r.node(t))}
	if t.Has("provider") || t.Has("customer") {
		kinds++
	}
	for _, kind := range []struct {
		key         string
		arrangement policy.Arrangement
	}{{"peers", ""}, {"siblings", policy.Sibling}, {"complex", policy.Complex}, {"internal", ""}} {
		if ends := toml.List(t, kind.key, r.node(t)); t.Has(kind.key) {
			link.Internal, link.Arrangement = kind.key == "internal", kind.arrangement
			link.Peering, kinds = !link.Internal, kinds+1
			if len(ends) == 2 {
				link.Ends = [2]Node(ends)
			}
		}
	}
	if t.Faults() == faults && (kinds != 1 || link.Ends[0] == noNode || link.Ends[1] == noNode) {
		t.Failf("", `give either provider and customer, or two peers, as in peers = ["A", "B"]; or two siblings, complex or internal`)
	}
	return t.Faults() == faults
}
