// Package textfile reads text however it was saved: plain, gzip or bzip2; UTF-8 or UTF-16, with or
// without a byte-order mark; with any of the three line endings.
package textfile

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// maxLine is far above any line of the formats that we read.
const maxLine = 16 << 20

// An Error is a fault at a place in a file.
type Error struct {
	File string
	Line int // zero if the fault has no one place
	Err  error
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Lines calls visit with each line of a file, in UTF-8 and without its ending.
// An error from visit stops the reading, and is returned with the file's name and the line's number.
func Lines(path string, visit func(line string) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	plain, err := decompress(bufio.NewReader(f))
	if err != nil {
		return &Error{File: path, Err: err}
	}
	lines := bufio.NewScanner(decode(bufio.NewReader(plain)))
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines)
	n := 1
	for ; lines.Scan() && lines.Err() == nil; n++ {
		// Files that were joined with cat keep a mark at the start of each part.
		if err := visit(strings.TrimPrefix(lines.Text(), "\ufeff")); err != nil {
			return &Error{path, n, err}
		}
	}
	if err := lines.Err(); err != nil {
		return &Error{File: path, Err: fmt.Errorf("cannot read beyond line %d: %w", n-1, err)}
	}
	return nil
}

// Read returns the whole text of a file, as Lines gives it.
func Read(path string) (string, error) {
	var text strings.Builder
	err := Lines(path, func(line string) error {
		text.WriteString(line + "\n")
		return nil
	})
	return text.String(), err
}

func decompress(r *bufio.Reader) (io.Reader, error) {
	start, _ := r.Peek(4) // a shorter file is plain, and a read error will come again
	switch {
	case bytes.HasPrefix(start, []byte{0x1f, 0x8b}):
		return gzip.NewReader(r)
	case len(start) == 4 && string(start[:3]) == "BZh" && start[3] >= '1' && start[3] <= '9':
		return bzip2.NewReader(r), nil
	}
	return r, nil
}

func decode(r *bufio.Reader) io.Reader {
	start, _ := r.Peek(4)
	decoder := unicode.BOMOverride(unicode.UTF8.NewDecoder())
	switch {
	case len(start) < 4:
	case string(start) == "\xff\xfe\x00\x00" || string(start) == "\x00\x00\xfe\xff":
		decoder = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder()
	// Our formats start with ASCII, so UTF-16 without a mark shows in where its zeros are.
	case start[0] != 0 && start[1] == 0:
		decoder = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	case start[0] == 0 && start[1] != 0:
		decoder = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	}
	return transform.NewReader(r, decoder)
}

func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), bytes.TrimSuffix(data, []byte{0x1a}), nil // DOS ends a file with Ctrl-Z
	case end < 0, data[end] == '\r' && end+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

var spreadsheetError = regexp.MustCompile(`^#(N/A|VALUE!|REF!|NAME\?|NUM!|DIV/0!)`)

// Records calls visit with the fields of each line. White space separates fields, and so does each of the
// given characters. It leaves out comments from # on, lines that start with ; and lines without a field.
func Records(path, separators string, visit func(fields []string) error) error {
	return Lines(path, func(line string) error {
		if strings.HasPrefix(line, "#") && spreadsheetError.MatchString(line) {
			return fmt.Errorf("%s is a spreadsheet's error, where a value should be", spreadsheetError.FindString(line))
		}
		line, _, _ = strings.Cut(line, "#")
		fields := strings.FieldsFunc(line, func(r rune) bool {
			return r <= ' ' || r == '"' || r == '\u00a0' || strings.ContainsRune(separators, r)
		})
		if len(fields) == 0 || strings.HasPrefix(strings.TrimSpace(line), ";") {
			return nil
		}
		return visit(fields)
	})
}
