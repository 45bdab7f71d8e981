// Package render prints a command's result, as an aligned table or as JSON.
package render

import (
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"text/tabwriter"
	"unicode"
)

// A Row is a record that can also be a line of a table.
type Row interface {
	// Cells returns the line: each column's heading, with its value.
	Cells() []Cell
}

// A Cell is a value under a heading.
type Cell struct {
	Heading string
	Value   any
}

// C returns a Cell.
func C(heading string, value any) Cell { return Cell{heading, value} }

// Rows prints rows in one form or the other.
func Rows[R Row](w io.Writer, rows []R, asJSON bool) error {
	if asJSON {
		return JSON(w, append([]R{}, rows...)) // no rows are [], not null
	}
	return Table(w, rows)
}

// JSON prints any result.
func JSON(w io.Writer, v any) error {
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	out.SetEscapeHTML(false)
	return out.Encode(v)
}

// Table prints rows under their headings.
func Table[R Row](w io.Writer, rows []R) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	line := func(cells []Cell, part func(Cell) string) {
		parts := make([]string, len(cells))
		for i, c := range cells {
			parts[i] = part(c)
		}
		fmt.Fprintln(out, strings.Join(parts, "\t"))
	}
	line((*new(R)).Cells(), func(c Cell) string { return strings.ToUpper(c.Heading) })
	for _, row := range rows {
		line(row.Cells(), func(c Cell) string { return text(c.Value) })
	}
	return out.Flush()
}

// text shows a value on one line, and nothing as a dash.
func text(v any) string {
	s := fmt.Sprint(v)
	if s == "" || v == (netip.Addr{}) {
		return "-"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}

// Join shows a list in one cell.
func Join[T any](list []T) string { return strings.Trim(fmt.Sprint(list), "[]") }

// Map makes rows of a list.
func Map[T any, R Row](list []T, row func(T) R) []R {
	rows := make([]R, len(list))
	for i, item := range list {
		rows[i] = row(item)
	}
	return rows
}
