package configs

import (
	"crypto/sha256"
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
	for _, processes := range []map[string]Process{c.Processes, next.Processes} {
		for name := range processes { // a table that is absent means the same as an empty one
			before["process "+name], after["process "+name] = c.Processes[name], next.Processes[name]
		}
	}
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
			items[fmt.Sprintf("%s rule %d %s", direction, i+1, describeRule(rule))] = struct{}{}
		}
	}
	for _, s := range c.Statics {
		items["static "+s.Prefix.String()] = s
	}
	return items
}

// describeRule gives a long list of prefixes as its length and a digest.
func describeRule(rule policy.Rule) string {
	const longestShown = 100
	list := rule.Prefixes
	if len(list) <= longestShown {
		return compact(rule)
	}
	var packed []byte
	for _, r := range list {
		packed = append(packed, byte(r.Within.Addr().BitLen()), byte(r.Shortest), byte(r.Longest))
		packed, _ = r.Within.AppendBinary(packed) // it cannot fail
	}
	rule.Prefixes = nil
	return fmt.Sprintf("%s with %d prefixes (%.8x)", compact(rule), len(list), sha256.Sum256(packed))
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
