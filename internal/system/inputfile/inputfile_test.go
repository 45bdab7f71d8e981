package inputfile_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hlpr/internal/system/inputfile"
	"hlpr/internal/testenv"
)

var small = inputfile.Limit{Kind: "a note", Bytes: 1 << 10, Wait: testenv.Patience}

func read(l inputfile.Limit, path string) (size int64, err error) {
	f, err := l.Open(path)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	plain, err := l.Unpack(f)
	if err != nil {
		return 0, err
	}
	return io.Copy(io.Discard, plain)
}

func zeros(t *testing.T, n int) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(make([]byte, n))
	testenv.Check(t, errors.Join(err, w.Close()))
	return packed.String()
}

// fifo returns a named pipe. A writer, if there is one, comes once the pipe has a reader.
func fifo(t *testing.T, writer func(*os.File)) string {
	path := filepath.Join(t.TempDir(), "pipe")
	testenv.Check(t, unix.Mkfifo(path, 0o600))
	if writer != nil {
		go func() {
			if f, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
				writer(f)
				f.Close()
			}
		}()
	}
	return path
}

func writing(text string) func(*os.File) {
	return func(f *os.File) { _, _ = f.WriteString(text) } // the reader may refuse the rest
}

func TestAFileAtTheLimitIsReadWhole(t *testing.T) {
	full := strings.Repeat("x", 1<<10)
	for _, path := range []string{testenv.File(t, "plain", full), testenv.File(t, "zipped", zeros(t, 1<<10)), fifo(t, writing(full))} {
		if size, err := read(small, path); size != 1<<10 || err != nil {
			t.Errorf("%s: got %d bytes and %v", path, size, err)
		}
	}
}

func TestWhatIsTooLargeOrNoFileIsRefused(t *testing.T) {
	over := strings.Repeat("x", 1<<10+1)
	for path, want := range map[string]string{
		testenv.File(t, "plain", over):                    "plain: it holds more than 1 KiB, which is the limit for a note",
		testenv.File(t, "zipped", zeros(t, 1<<10+1)):      "unpacked, it holds more than 1 KiB",
		fifo(t, writing(over)):                            "it holds more than 1 KiB",
		fifo(t, writing(strings.Repeat(zeros(t, 0), 99))): "it holds more than 1 KiB",
		"/dev/zero": "/dev/zero: it is a device",
		t.TempDir(): "it is a directory",
	} {
		if size, err := read(small, path); err == nil || !strings.Contains(err.Error(), want) || size > small.Bytes {
			t.Errorf("got %d bytes and %v, want %s", size, err, want)
		}
	}
}

func TestABombIsRefusedLongBeforeTheLimit(t *testing.T) {
	size, err := read(inputfile.MRT, testenv.File(t, "bomb", strings.Repeat(zeros(t, 1<<20), 1000)))
	if err == nil || !strings.Contains(err.Error(), "decompression bomb") || size > 16<<20 {
		t.Errorf("got %d bytes and %v", size, err)
	}
}

func TestAPipeCannotHoldUpItsReader(t *testing.T) {
	hasty := inputfile.Limit{Kind: "a note", Bytes: 1 << 10, Wait: 10 * time.Millisecond}
	silent := fifo(t, nil)
	writer, err := os.OpenFile(silent, os.O_RDWR, 0)
	testenv.Check(t, err)
	defer writer.Close()
	for _, path := range []string{fifo(t, nil), silent} {
		if _, err := read(hasty, path); err == nil || !strings.Contains(err.Error(), "it is a pipe that") {
			t.Errorf("got %v", err)
		}
	}
}
