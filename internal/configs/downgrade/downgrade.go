// Package downgrade writes a configuration for a process that was built for finder/1.0. Such a process parses the
// text itself, and fails on any key that it does not know.
//
// The package imports configs and policy, and does no I/O.
package downgrade

import (
	"fmt"
	"maps"
	"slices"

	"github.com/BurntSushi/toml"

	"hlpr/configs"
	"hlpr/internal/routing"
	"hlpr/internal/routing/policy"
)

// An Omission is something that the downgraded text lacks.
type Omission struct {
	What    string   // as an operator would look for it in the file
	Setting string   // tells one use of it from another
	Readers []string // the processes that would act on it; nil for all
}

// Concerns reports whether a process would behave otherwise if it knew what was left out.
func (o Omission) Concerns(process string) bool {
	return o.Readers == nil || slices.Contains(o.Readers, process)
}

// Text returns a valid file's text without what finder/1.0 lacks. If that is nothing, it is the text itself.
func Text(text string, c *configs.Config) (string, []Omission, error) {
	var file values
	if _, err := toml.Decode(text, &file); err != nil {
		return "", nil, err
	}
	d := downgrader{config: c}
	for _, name := range slices.Sorted(maps.Keys(file)) {
		d.reduce(file, name)
	}
	if len(d.omissions) == 0 {
		return text, nil, nil
	}
	reduced, err := toml.Marshal(file)
	return string(reduced), d.omissions, err
}

type values = map[string]any

type downgrader struct {
	config    *configs.Config
	omissions []Omission
}

func (d *downgrader) omit(table, what string, setting any) {
	o := Omission{what, fmt.Sprint(setting), tables[table].readers}
	if what == "[bgp] local_pref" && !schemeMatters(d.config) {
		o.Readers = []string{}
	}
	d.omissions = append(d.omissions, o)
}

// schemeMatters reports whether the default values of LOCAL_PREF could give other routes than the configured ones:
// if they are exchanged with another router, are added to, or rank peers against providers.
func schemeMatters(c *configs.Config) bool {
	scheme := c.BGP.LocalPref
	affected := func(n configs.Neighbor) bool {
		return n.Relation == routing.Internal || n.Relation == routing.Peer && scheme.Peer != scheme.Provider
	}
	adds := func(r policy.Rule) bool { return r.Preference != nil }
	return scheme != configs.LocalPrefs{} && (slices.ContainsFunc(c.Neighbors, affected) || slices.ContainsFunc(c.Policy.Import, adds))
}

func (d *downgrader) reduce(file values, name string) {
	_, known := tables[name]
	one, single := file[name].(values)
	switch {
	case name == "version":
	case !known:
		d.omit(name, name, file[name])
		delete(file, name)
	case single:
		d.dropUnknown(name, "["+name+"]", one)
	default:
		kept := slices.DeleteFunc(arrayOfTables(file[name]), func(t values) bool { return !d.reduceItem(name, t) })
		file[name] = kept
		if len(kept) == 0 {
			delete(file, name)
		}
	}
}

func arrayOfTables(v any) []values {
	list, _ := v.([]values)
	inline, _ := v.([]any)
	for _, item := range inline {
		t, _ := item.(values) // the file is valid
		list = append(list, t)
	}
	return list
}

// dropUnknown returns the keys that it has taken out.
func (d *downgrader) dropUnknown(name, heading string, t values) (dropped []string) {
	for _, key := range slices.Sorted(maps.Keys(t)) {
		if !slices.Contains(tables[name].keys, key) {
			d.omit(name, heading+" "+key, []any{t["address"], t["from"], t["to"], t[key]})
			delete(t, key)
			dropped = append(dropped, key)
		}
	}
	return dropped
}

// reduceItem reports whether anything is left of one table of an array.
func (d *downgrader) reduceItem(name string, t values) (left bool) {
	dropped := d.dropUnknown(name, "[["+name+"]]", t)
	if name != "import" && name != "export" {
		return true
	}
	from, to := d.keepExternal(name, t, "from"), d.keepExternal(name, t, "to")
	// Without one of its conditions a rule would match too much, and local_pref is known to be none.
	sameMatch := !slices.ContainsFunc(dropped, func(key string) bool { return key != "local_pref" })
	acts := slices.ContainsFunc(effects, func(key string) bool { return isEffect(key, t[key]) })
	return from && to && sameMatch && acts
}

func isEffect(key string, v any) bool {
	if list, isList := v.([]any); isList {
		return len(list) > 0
	}
	return v != nil && v != false && (v != int64(0) || key == "preference")
}

// keepExternal takes the internal neighbors out of a rule's from or to, and reports whether it still selects any.
func (d *downgrader) keepExternal(name string, rule values, key string) (selects bool) {
	selectors, isList := rule[key].([]any)
	if rule[key] == nil {
		return true
	} else if !isList {
		selectors = []any{rule[key]}
	}
	external := slices.DeleteFunc(slices.Clone(selectors), d.isInternal)
	if len(external) < len(selectors) {
		d.omit(name, "an [["+name+"]] rule that names an internal neighbor", rule)
		rule[key] = external
	}
	return len(external) > 0
}

func (d *downgrader) isInternal(selector any) bool {
	var s policy.Selector
	if s.UnmarshalText(fmt.Append(nil, selector)) != nil {
		return false
	}
	names := func(n configs.Neighbor) bool { return n.Relation == routing.Internal && s.Selects(n.Subject()) }
	return s.Relation == routing.Internal || s.Relation == 0 && slices.ContainsFunc(d.config.Neighbors, names)
}
