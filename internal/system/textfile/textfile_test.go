package textfile_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
	"hlpr/internal/testenv"
)

func TestOnlyAFileThatIsReadWholeMayHaveALongLine(t *testing.T) {
	text := "one\n" + strings.Repeat("x", 2<<20) + "\n"
	path := testenv.File(t, "long", text)
	if err := textfile.Lines(path, func(string) error { return nil }); err == nil || !strings.Contains(err.Error(), "long:2: the line is longer than") {
		t.Errorf("got %v", err)
	}
	if got, err := textfile.Read(path); got != text || err != nil {
		t.Errorf("got %d bytes and %v", len(got), err)
	}
}

func TestTextCannotOutgrowItsLimitOnTheWayToUTF8(t *testing.T) {
	_, err := textfile.ReadWithin(inputfile.Password, testenv.File(t, "latin", strings.Repeat("\xfc\xfc\xfc\n", 1000)))
	if err == nil || !strings.Contains(err.Error(), "the limit for a password file") {
		t.Errorf("got %v", err)
	}
}

// Any bytes give UTF-8, or an error that names the file. Text reads the same however it was saved.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{"a\r\nb\rc\n\nZürich", strings.Repeat("x", 4093) + "\r\ny", "\xff\xfea\x00", "\x1f\x8b\x08", "BZh91AY&SY", "\ufeff\xfc\n"} {
		f.Add(seed)
	}
	path, zipper := filepath.Join(f.TempDir(), "file"), gzip.NewWriter(nil)
	f.Fuzz(func(t *testing.T, data string) {
		read := func(data string) (string, error) {
			testenv.Check(t, os.WriteFile(path, []byte(data), 0o600))
			return textfile.ReadWithin(inputfile.TOML, path)
		}
		if text, err := read(data); err != nil && !strings.HasPrefix(err.Error(), path+":") || !utf8.ValidString(text) {
			t.Fatalf("got %q and %v", text, err)
		}
		text := "# " + strings.ToValidUTF8(data, "?") + "."
		if strings.ContainsAny(text, "\x00\x1a\ufeff") {
			return // these say how a file was saved
		}
		utf16, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(text))
		var zipped bytes.Buffer
		zipper.Reset(&zipped)
		_, zipErr := zipper.Write(utf16)
		testenv.Check(t, errors.Join(err, zipErr, zipper.Close()))
		want := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text) + "\n"
		for _, saved := range []string{text, "\ufeff" + text, zipped.String()} {
			if got, err := read(saved); got != want || err != nil {
				t.Fatalf("%q reads as %q (%v)", saved, got, err)
			}
		}
	})
}
