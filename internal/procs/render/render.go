// Package render prints a command's result, as an aligned table, JSON or CSV.
package render

import (
	"encoding/csv"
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

// A Format is a way to print a result.
type Format int

// The formats.
const (
	AsTable Format = iota
	AsJSON
	AsCSV
)

// Rows prints rows in a format.
func Rows[R Row](w io.Writer, rows []R, format Format) error {
	switch format {
	case AsJSON:
		return JSON(w, append([]R{}, rows...)) // no rows are [], not null
	case AsCSV:
		return writeCSV(w, rows)
	default:
		return Table(w, rows)
	}
}

func writeCSV[R Row](w io.Writer, rows []R) error {
	lines := [][]string{parts((*new(R)).Cells(), func(c Cell) string { return strings.ReplaceAll(c.Heading, " ", "_") })}
	for _, row := range rows {
		lines = append(lines, parts(row.Cells(), func(c Cell) string { return text(c.Value, "") }))
	}
	return csv.NewWriter(w).WriteAll(lines)
}

func parts(cells []Cell, part func(Cell) string) []string {
	line := make([]string, len(cells))
	for i, c := range cells {
		line[i] = part(c)
	}
	return line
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
	line := func(cells []Cell, part func(Cell) string) { fmt.Fprintln(out, strings.Join(parts(cells, part), "\t")) }
	line((*new(R)).Cells(), func(c Cell) string { return strings.ToUpper(c.Heading) })
	for _, row := range rows {
		line(row.Cells(), func(c Cell) string { return text(c.Value, "-") })
	}
	return out.Flush()
}

// text shows a value on one line.
func text(v any, nothing string) string {
	s := fmt.Sprint(v)
	if s == "" || v == (netip.Addr{}) {
		return nothing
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
