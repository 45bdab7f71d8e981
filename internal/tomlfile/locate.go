package tomlfile

import (
	"sort"
	"strings"

	"github.com/BurntSushi/toml"
)

// locate returns the line that defines a path, or as much of the path as the file has; zero if none.
//
// The parser keeps no positions for the members of an array. Rather than guess at TOML's syntax, we
// ask the parser how many lines it takes before the path exists.
func (f *file) locate(path []any) int {
	for whole := f.head(len(f.lines)); len(path) > 0; path = path[:len(path)-1] {
		if exists(whole, path) {
			return sort.Search(len(f.lines), func(n int) bool { return exists(f.head(n), path) })
		}
	}
	return 0
}

// head parses the first n lines, closing whatever value they leave open.
func (f *file) head(n int) map[string]any {
	text := strings.Join(f.lines[:n], "")
	for _, closer := range []string{"", "]", "}", "}]", "]]", "]}", "]}]", `"""`, `'''`} {
		var values map[string]any
		if _, err := toml.Decode(text+closer, &values); err == nil {
			return values
		}
	}
	return f.head(n - 1) // no lines at all do parse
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
