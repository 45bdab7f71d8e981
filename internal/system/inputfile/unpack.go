package inputfile

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
)

// Unpack returns the content of a plain, gzip or bzip2 stream. Reading beyond the limit is an error.
func (l Limit) Unpack(in io.Reader) (io.Reader, error) {
	stored := &meter{in: in, check: l.Check}
	buffered := bufio.NewReader(stored)
	start, err := buffered.Peek(5)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	unpacked := &meter{check: func(size int64) error {
		if size > ratioFrom && size > maxRatio*stored.size {
			return fmt.Errorf("it unpacks to over %d times its size, as only a decompression bomb would; if it is sound, unpack it first", maxRatio)
		} else if err := l.Check(size); err != nil {
			return fmt.Errorf("unpacked, %w", err)
		}
		return nil
	}}
	switch {
	case bytes.HasPrefix(start, []byte{0x1f, 0x8b}):
		unpacked.in, err = gzip.NewReader(buffered)
		return unpacked, err
	case len(start) == 5 && string(start[:3]) == "BZh" && start[3] >= '1' && start[3] <= '9' && start[4] != 0:
		// As the time of an MRT record, "BZh" falls in April 2005. But then a type would follow, whose high byte is zero.
		unpacked.in = bzip2.NewReader(buffered)
		return unpacked, nil
	}
	return buffered, nil
}

// A meter counts what is read. Its first error stays, since a buffer that has only peeked forgets it.
type meter struct {
	in    io.Reader
	check func(size int64) error
	size  int64
	err   error
}

func (m *meter) Read(b []byte) (n int, _ error) {
	if m.err != nil {
		return 0, m.err
	}
	n, m.err = m.in.Read(b)
	m.size += int64(n)
	if err := m.check(m.size); err != nil {
		n, m.err = 0, err
	}
	return n, m.err
}
