package configs

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"hlpr/hlp"
	"hlpr/hlp/policy"
)

// Diff lists how another configuration differs from c, a line for each key, neighbor, static route, rule or
// prefix. Two files that mean the same have no difference, however they are spelt.
func (c *Config) Diff(next *Config) []string {
	before, after := c.items(), next.items()
	all := maps.Clone(before)
	maps.Copy(all, after)
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		old, existed := before[name]
		now, exists := after[name]
		switch {
		case !existed:
			lines = append(lines, "+ "+name)
		case !exists:
			lines = append(lines, "- "+name)
		default:
			lines = append(lines, changedKeys(name, reflect.ValueOf(old), reflect.ValueOf(now))...)
		}
	}
	return lines
}

// CanBecome reports why a running router cannot change to another configuration, if it cannot.
func (c *Config) CanBecome(next *Config) error {
	if c.Router.ASN != next.Router.ASN || c.Router.ID != next.Router.ID || c.Bus != next.Bus {
		return errors.New("the router's asn and id, and the [bus] table, change only with a restart of the whole router")
	}
	return nil
}

func (c *Config) items() map[string]any {
	router := c.Router
	router.Prefixes, router.Anycast = hlp.Prefixes{}, hlp.Prefixes{}
	items := map[string]any{
		"router": router, "hlp": c.HLP, "bgp": c.BGP, "decision": c.Policy.Decision, "fib": c.FIB, "log": c.Log,
		"supervisor": c.Supervisor, "web": c.Web, "bus": c.Bus, "probe": c.Probe, "rpki": c.RPKI, "trust": c.Trust,
	}
	for p := range c.Router.Prefixes.All() {
		items["prefix "+p.String()] = struct{}{}
	}
	for p := range c.Router.Anycast.All() {
		items["anycast "+p.String()] = struct{}{}
	}
	for _, n := range c.Neighbors {
		items["neighbor "+n.Address.String()] = n
	}
	for _, r := range c.Policy.Rankings {
		items["ranking for "+r.For.String()] = r
	}
	for _, x := range c.Policy.Exceptions {
		items["exception "+compact(x)] = struct{}{}
	}
	for direction, rules := range map[string]policy.Rules{"import": c.Policy.Import, "export": c.Policy.Export} {
		for i, rule := range rules {
			items[fmt.Sprintf("%s rule %d %s", direction, i+1, compact(rule))] = struct{}{}
		}
	}
	for _, s := range c.Statics {
		items["static "+s.Prefix.String()] = s
	}
	for name, p := range c.Processes {
		items["process "+name] = p
	}
	return items
}

func compact(v any) string {
	text, _ := json.Marshal(v) // policy always has a JSON form
	return strings.NewReplacer(`":`, " = ", `,"`, ", ", `"`, "").Replace(string(text))
}

var wordStart = regexp.MustCompile(`(.)([A-Z][a-z])`)

// changedKeys relies on each field being named after its key.
func changedKeys(item string, old, now reflect.Value) (lines []string) {
	show := func(v reflect.Value) any {
		if v.IsZero() && v.Kind() != reflect.Bool && !v.CanInt() && !v.CanUint() {
			return "unset"
		}
		return reflect.Indirect(v).Interface()
	}
	for i := range old.NumField() {
		if old.Type().Field(i).Anonymous {
			lines = append(lines, changedKeys(item, old.Field(i), now.Field(i))...)
		} else if !reflect.DeepEqual(old.Field(i).Interface(), now.Field(i).Interface()) {
			key := strings.ToLower(wordStart.ReplaceAllString(old.Type().Field(i).Name, "${1}_$2"))
			lines = append(lines, fmt.Sprintf("~ %s: %s %v -> %v", item, key, show(old.Field(i)), show(now.Field(i))))
		}
	}
	return lines
}
