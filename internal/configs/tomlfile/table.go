// Package tomlfile reads TOML files strictly, and reports each fault with its file, line and cause.
// A reader asks for the keys that it knows; whatever it did not ask for is an unknown key.
package tomlfile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/agnivade/levenshtein"

	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
)

// maxFaults bounds the report on a file that is wrong throughout.
const maxFaults = 20

type file struct {
	name   string
	lines  []string
	values map[string]any
	effort int // the bytes parsed to locate faults
	tables []*Table
	faults []*textfile.Error
}

// A Table is a table of a file, or the whole file.
type Table struct {
	// Label starts the table's error messages, as in "neighbor 192.0.2.2".
	Label string

	file    *file
	path    []any // keys and array indices
	values  map[string]any
	known   []string
	missing []string
}

// Read parses a file.
func Read(path string) (*Table, error) {
	text, err := textfile.ReadWithin(inputfile.TOML, path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text)
}

// Parse parses the text of a file.
func Parse(name, text string) (*Table, error) {
	if err := inputfile.TOML.Check(int64(len(strings.TrimSuffix(text, "\n")))); err != nil {
		return nil, &textfile.Error{File: name, Err: err}
	}
	if at, err := checkShape(text); err != nil {
		return nil, &textfile.Error{File: name, Line: lineOf(text, toml.Position{Start: at}), Err: err}
	}
	var values map[string]any
	if _, err := toml.Decode(text, &values); err != nil {
		fault := &textfile.Error{File: name, Err: err}
		if syntax, ok := errors.AsType[toml.ParseError](err); ok {
			fault.Line, fault.Err = lineOf(text, syntax.Position), errors.New(oneLine.Replace(syntax.Message)+hint(text, syntax))
			if secretLine.MatchString(strings.Split(text, "\n")[fault.Line-1]) {
				fault.Err = errors.New("this line is not valid TOML, and is not repeated as it may hold a secret; text needs straight quotes")
			}
		}
		return nil, fault
	}
	f := &file{name: name, lines: strings.SplitAfter(text, "\n"), values: values}
	return f.table("", nil, values), nil
}

var secretLine = regexp.MustCompile(`(?i)^[^#]*(password|secret)[\w"]*\s*[=:]|://\S*@`)

// lineOf counts for itself: the parser blames the next line when it stumbles over a line's end.
func lineOf(text string, at toml.Position) int {
	return 1 + strings.Count(text[:min(max(at.Start, 0), max(len(text)-1, 0))], "\n")
}

// The parser quotes a stray character as it is.
var oneLine = strings.NewReplacer("\n", `\n`, "\r", `\r`)

// hint explains the commonest faults of syntax: what comes along from a web page, and a word without its quotes.
func hint(text string, syntax toml.ParseError) string {
	line := strings.Split(text, "\n")[lineOf(text, syntax.Position)-1]
	if strings.HasPrefix(line, "```") {
		return "; remove the lines of Markdown's code fence"
	} else if strings.Contains(syntax.Message, `\u00a0`) {
		return "; replace the no-break space with a plain one"
	}
	line, _, _ = strings.Cut(line, "#")
	_, value, _ := strings.Cut(line, "=")
	value = strings.TrimSpace(value)
	if value == "" || strings.ContainsAny(value, `"'[{ `) {
		return ""
	}
	if _, err := toml.Decode("key = "+value, new(map[string]any)); err == nil {
		return ""
	}
	return fmt.Sprintf(`; text needs straight quotes, as in "%s"`, strings.Trim(value, "“”‘’"))
}

func (f *file) table(label string, path []any, values map[string]any) *Table {
	t := &Table{Label: label, file: f, path: path, values: values}
	f.tables = append(f.tables, t)
	return t
}

func (t *Table) below(steps ...any) []any { return slices.Concat(t.path, steps) }

func (t *Table) take(key string) (any, bool) {
	t.known = append(t.known, key)
	v, present := t.values[key]
	return v, present
}

// Has reports whether the file sets a key.
func (t *Table) Has(key string) bool {
	_, present := t.values[key]
	return present
}

// Keys returns the keys that the file sets, sorted, for a table whose keys are names of the user's choice.
func (t *Table) Keys() []string { return slices.Sorted(maps.Keys(t.values)) }

// HasUnknown reports whether the file sets a key that nobody has asked for so far.
func (t *Table) HasUnknown() bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(t.values)), func(key string) bool { return !slices.Contains(t.known, key) })
}

// Table returns a table within t. It is empty if the file lacks it.
func (t *Table) Table(key string) *Table {
	v, present := t.take(key)
	values, ok := v.(map[string]any)
	if present && !ok {
		t.Failf(key, "%s must be one table, headed [%s]", key, key)
		return &Table{file: &file{}}
	}
	return t.file.table(key, t.below(key), values)
}

// Tables returns an array of tables within t.
func (t *Table) Tables(key string) []*Table {
	v, present := t.take(key)
	items, ok := array(v)
	var tables []*Table
	for i, item := range items {
		values, isTable := item.(map[string]any)
		ok = ok && isTable
		if ok {
			tables = append(tables, t.file.table(key, t.below(key, i), values))
		}
	}
	if present && !ok {
		t.Failf(key, "each %s must be a table, headed [[%s]]", key, key)
	}
	return tables
}

// Version checks a file's version key against the newest version that we read. Without one it is 1.
func (t *Table) Version(newest int) {
	if v := Get(t, "version", 1, Int(1, math.MaxInt32)); v > newest {
		t.Failf("version", "the file is of version %d, and this hlpr reads up to version %d", v, newest)
	}
}

// Faults counts the faults so far, so that a reader can skip checks that would only echo one.
func (t *Table) Faults() int { return len(t.file.faults) }

// Failf records a fault at a key, or at the table itself if it lacks that key.
func (t *Table) Failf(key, format string, args ...any) {
	t.fail(t.below(key), fmt.Errorf(format, args...))
}

func (t *Table) fail(path []any, err error) {
	if t.Label != "" {
		err = fmt.Errorf("%s: %w", t.Label, err)
	}
	if f := t.file; len(f.faults) < maxFaults {
		f.faults = append(f.faults, &textfile.Error{File: f.name, Line: f.locate(path), Err: err})
	}
}

// Err ends the reading. It returns all the faults of the file, in the order of their lines.
func (t *Table) Err() error {
	for _, table := range t.file.tables {
		table.checkKeys()
	}
	slices.SortStableFunc(t.file.faults, func(a, b *textfile.Error) int { return cmp.Compare(a.Line, b.Line) })
	var all []error
	for _, fault := range t.file.faults {
		all = append(all, fault)
	}
	return errors.Join(all...)
}

func (t *Table) checkKeys() {
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		if slices.Contains(t.known, key) || t.Faults() == maxFaults {
			continue
		}
		meant := t.closest(key)
		if meant == "" {
			t.Failf(key, "unknown key %q; the keys here are %s", key, strings.Join(t.known, ", "))
			continue
		}
		t.Failf(key, "unknown key %q; did you mean %q?", key, meant)
		t.missing = slices.DeleteFunc(t.missing, func(k string) bool { return k == meant })
	}
	for _, key := range t.missing {
		t.Failf(key, "%s is required", key)
	}
}

func (t *Table) closest(key string) (best string) {
	limit := 1 + len(key)/4
	for _, known := range t.known {
		if d := levenshtein.ComputeDistance(strings.ToLower(key), known); d <= limit {
			best, limit = known, d-1
		}
	}
	return best
}
