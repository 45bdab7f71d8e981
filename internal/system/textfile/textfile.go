// Package textfile reads text however it was saved: plain, gzip or bzip2; UTF-8 or UTF-16, with or
// without a byte-order mark; with any of the three line endings.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"

	"hlpr/internal/system/inputfile"
)

const (
	// maxLine is far above any line of the formats that are read line by line.
	maxLine = 1 << 20
	// maxCause keeps an error that quotes the file from flooding a terminal.
	maxCause = 2000
)

// An Error is a fault at a place in a file.
type Error struct {
	File string
	Line int // zero if the fault has no one place
	Err  error
}

func (e *Error) Error() string {
	cause := e.Err.Error()
	if len(cause) > maxCause {
		cause = strings.ToValidUTF8(cause[:maxCause/2]+" [...] "+cause[len(cause)-maxCause/2:], "")
	}
	if e.Line == 0 {
		return fmt.Sprintf("%s: %s", e.File, cause)
	}
	return fmt.Sprintf("%s:%d: %s", e.File, e.Line, cause)
}

func (e *Error) Unwrap() error { return e.Err }

// Lines calls visit with each line of a data file, in UTF-8 and without its ending.
// An error from visit stops the reading, and is returned with the file's name and the line's number.
func Lines(path string, visit func(line string) error) error {
	return scan(inputfile.Data, maxLine, path, visit)
}

// Read returns the whole text of a data file, as Lines gives it. It may all be one line.
func Read(path string) (string, error) { return ReadWithin(inputfile.Data, path) }

// ReadWithin is Read for another kind of file.
func ReadWithin(limit inputfile.Limit, path string) (string, error) {
	var text strings.Builder
	err := scan(limit, int(limit.Bytes), path, func(line string) error {
		if err := limit.Check(int64(text.Len() + len(line))); err != nil {
			return err // text can grow on its way to UTF-8
		}
		text.Grow(len(line) + 1)
		text.WriteString(line)
		return text.WriteByte('\n')
	})
	return text.String(), err
}

func scan(limit inputfile.Limit, longest int, path string, visit func(line string) error) error {
	f, err := limit.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	plain, err := limit.Unpack(f)
	if err != nil {
		return &Error{File: path, Err: err}
	}
	lines := bufio.NewScanner(decode(bufio.NewReader(plain)))
	lines.Buffer(nil, longest+len("\r\n"))
	lines.Split(new(splitter).split)
	n := 1
	for ; lines.Scan() && lines.Err() == nil; n++ {
		// Files that were joined with cat keep a mark at the start of each part.
		if err := visit(strings.TrimPrefix(lines.Text(), "\ufeff")); err != nil {
			return &Error{path, n, err}
		}
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return &Error{path, n, fmt.Errorf("the line is longer than the limit of %d bytes", longest)}
	} else if err != nil {
		return &Error{File: path, Err: fmt.Errorf("cannot read beyond line %d: %w", n-1, err)}
	}
	return nil
}

func decode(r *bufio.Reader) io.Reader {
	start, _ := r.Peek(4)
	decoder := unicode.BOMOverride(unicode.UTF8.NewDecoder())
	switch {
	case bytes.HasPrefix(start, []byte("\ufeff")):
		decoder = unicode.UTF8BOM.NewDecoder() // the other one would believe the mark, and check nothing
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

// A splitter remembers how much of a line it has searched, or a long one would take quadratic time.
type splitter struct{ searched int }

func (s *splitter) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := len(data)
	if at := bytes.IndexAny(data[s.searched:], "\r\n"); at >= 0 {
		end = s.searched + at
	}
	s.searched = 0
	switch rest := data[end:]; {
	case len(rest) == 0 && atEOF && len(data) > 0:
		return len(data), bytes.TrimSuffix(data, []byte{0x1a}), nil // DOS ends a file with Ctrl-Z
	case len(rest) == 0, string(rest) == "\r" && !atEOF:
		s.searched = end
		return 0, nil, nil
	case bytes.HasPrefix(rest, []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

var spreadsheetError = regexp.MustCompile(`^#(N/A|VALUE!|REF!|NAME\?|NUM!|DIV/0!)`)

// Records calls visit with the fields of each line. White space separates fields, and so does each of the
// given characters. It leaves out comments from # on, lines that start with ; or with
// a spreadsheet's sep=, and lines without a field.
func Records(path, separators string, visit func(fields []string) error) error {
	return RecordsWithin(inputfile.Data, path, separators, visit)
}

// RecordsWithin is Records for another kind of file.
func RecordsWithin(limit inputfile.Limit, path, separators string, visit func(fields []string) error) error {
	return scan(limit, maxLine, path, func(line string) error {
		if strings.HasPrefix(line, "#") && spreadsheetError.MatchString(line) {
			return fmt.Errorf("%s is a spreadsheet's error, where a value should be", spreadsheetError.FindString(line))
		}
		line, _, _ = strings.Cut(strings.ReplaceAll(line, "\u2212", "-"), "#") // the typographic minus
		fields := strings.FieldsFunc(line, func(r rune) bool {
			return r <= ' ' || r == '"' || r == '\u00a0' || strings.ContainsRune(separators, r)
		})
		if len(fields) == 0 || strings.HasPrefix(strings.TrimSpace(line), ";") || strings.HasPrefix(line, "sep=") {
			return nil
		}
		return visit(fields)
	})
}
