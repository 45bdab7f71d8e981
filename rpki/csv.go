package rpki

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

// headerLines is how far down a header is looked for, below titles and comments.
const headerLines = 100

// headings has the names of the columns that we read, in lower case and letters only.
var headings = [3][]string{
	{"asn", "as", "asnumber", "origin", "originas"},
	{"ipprefix", "prefix"},
	{"maxlength", "maxlen", "maximumlength", "maxprefixlength"},
}

// columns is the places of the AS, the prefix and the maximum length.
type columns [3]int

func readCSV(text string, d *Data) (line int, err error) {
	for first := range strings.Lines(text) {
		line++
		if line > headerLines {
			break
		}
		text = text[len(first):]
		for _, separator := range ",;\t|" {
			header, _ := newCSV(first, separator).Read() // a title need not be CSV
			if c, found := findColumns(header); found {
				below, err := c.read(newCSV(text, separator), d)
				return line + below, err
			}
		}
	}
	return 0, errors.New(`it is neither JSON, nor CSV with a header such as "ASN,IP Prefix,Max Length"`)
}

func newCSV(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.ReuseRecord, r.TrimLeadingSpace = separator, -1, true, separator != '\t'
	return r
}

func findColumns(header []string) (c columns, found bool) {
	letter := func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}
	for i, names := range headings {
		c[i] = slices.IndexFunc(header, func(h string) bool { return slices.Contains(names, strings.Map(letter, h)) })
		if c[i] < 0 {
			return c, false
		}
	}
	return c, true
}

func (c columns) read(r *csv.Reader, d *Data) (line int, err error) {
	for {
		row, err := r.Read()
		if syntax, bad := errors.AsType[*csv.ParseError](err); bad {
			return syntax.StartLine, syntax.Err
		} else if errors.Is(err, io.EOF) {
			return 0, nil
		} else if err := c.add(row, d); err != nil {
			line, _ = r.FieldPos(0)
			return line, err
		}
	}
}

// add takes a row. A comment starts with "# ", since #N/A is the error of a spreadsheet.
func (c columns) add(row []string, d *Data) (err error) {
	if strings.HasPrefix(row[0], "# ") {
		return nil
	}
	if need := slices.Max(c[:]) + 1; len(row) < need {
		err = fmt.Errorf("expected at least %d fields, found %d", need, len(row))
	} else {
		err = d.addText(row[c[0]], row[c[1]], row[c[2]])
	}
	if err == nil {
		return nil
	}
	// Empty rows and the headers of joined files are no faults.
	all := strings.TrimSpace(strings.Join(row, ""))
	if again, isHeader := findColumns(row); all == "" || all == "#" || isHeader && again == c {
		return nil
	}
	return err
}
