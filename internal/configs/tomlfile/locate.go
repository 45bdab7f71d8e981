package tomlfile

import (
	"sort"
	"strings"

	"github.com/BurntSushi/toml"
)

// maxEffort is enough to locate a fault in the largest file. Later faults in such a file go without their line.
const maxEffort = 64 << 20

// locate returns the line that defines a path, or as much of the path as the file has; zero if none.
//
// The parser keeps no positions for the members of an array. Rather than guess at TOML's syntax, we
// ask the parser how many lines it takes before the path exists.
func (f *file) locate(path []any) int {
	for ; len(path) > 0 && f.effort < maxEffort; path = path[:len(path)-1] {
		if !exists(f.values, path) {
			continue
		}
		if line := sort.Search(len(f.lines), func(n int) bool { return exists(f.head(n), path) }); f.effort < maxEffort {
			return line
		}
	}
	return 0
}

// head parses the first n lines, closing whatever value they leave open.
func (f *file) head(n int) map[string]any {
	for ; n > 0 && f.effort < maxEffort; n-- {
		text := strings.Join(f.lines[:n], "")
		for _, closer := range []string{"", "]", "}", "}]", "]]", "]}", "]}]", `"""`, `'''`} {
			var values map[string]any
			f.effort += len(text)
			if _, err := toml.Decode(text+closer, &values); err == nil {
				return values
			}
		}
	}
	return nil
}

func exists(v any, path []any) bool {
	for _, step := range path {
		found := false
		switch step := step.(type) {
		case string:
			table, _ := v.(map[string]any)
			v, found = table[step]
		case int:
			if items, _ := array(v); step < len(items) {
				v, found = items[step], true
			}
		}
		if !found {
			return false
		}
	}
	return true
}

// array returns the members of either of the parser's two kinds of array.
func array(v any) ([]any, bool) {
	if tables, ok := v.([]map[string]any); ok {
		items := make([]any, len(tables))
		for i, table := range tables {
			items[i] = table
		}
		return items, true
	}
	items, ok := v.([]any)
	return items, ok
}
