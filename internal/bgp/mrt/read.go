package mrt

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"hlpr/bgp/wire"
	"hlpr/internal/system/inputfile"
)

// ReadFile is Read for the file at path.
func ReadFile(path string, visit func(Entry) error) (Skipped, error) {
	f, err := inputfile.MRT.Open(path)
	if err != nil {
		return Skipped{}, err
	}
	defer f.Close()
	return Read(f, path, visit)
}

// Read calls visit with each entry of a plain, gzip or bzip2 stream. An error from visit stops the
// reading, and is returned as it is. A fault in the stream is an *Error with the given name.
func Read(in io.Reader, name string, visit func(Entry) error) (Skipped, error) {
	session := wire.Session{Families: wire.IPv4 | wire.IPv6, Internal: true, ExtendedNextHop: true} // so that nothing is discarded
	r := reader{visit: visit, twoOctet: wire.NewDecoder(session)}
	session.FourOctet = true
	r.fourOctet = wire.NewDecoder(session)

	plain, err := inputfile.MRT.Unpack(in)
	if err == nil {
		err = r.records(bufio.NewReaderSize(plain, 64<<10))
	}
	if r.stopped == nil && err != nil {
		return r.skipped, &Error{name, r.offset, err}
	}
	return r.skipped, r.stopped
}

type reader struct {
	visit   func(Entry) error
	stopped error // from visit
	skipped Skipped

	offset int64 // of the current record
	body   []byte
	peers  []Peer

	twoOctet, fourOctet *wire.Decoder
	update              wire.Update
}

// definedTypes are those of RFC 6396, with the deprecated ones.
var definedTypes = []uint16{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, typeTable, typeTableV2, typeBGP, typeBGPMicros, 32, 33, 48, 49}

func (r *reader) records(in io.Reader) error {
	header := make([]byte, headerSize)
	for r.stopped == nil {
		n, err := io.ReadFull(in, header)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return cutShort(err, n, "a header", headerSize)
		}
		kind, subtype, size := be.Uint16(header[4:]), be.Uint16(header[6:]), be.Uint32(header[8:])
		if !slices.Contains(definedTypes, kind) || kind == 0 && r.offset == 0 {
			return fmt.Errorf("this is not MRT, or it is damaged: a record cannot start with %q", header)
		} else if size > maxRecord {
			return fmt.Errorf("a record claims %d bytes, and the limit is %d", size, maxRecord)
		}
		r.body = slices.Grow(r.body[:0], int(size))[:size]
		if n, err := io.ReadFull(in, r.body); err != nil {
			return cutShort(err, n, "a record", len(r.body))
		}
		if err := r.record(time.Unix(int64(be.Uint32(header)), 0), kind, subtype); err != nil {
			return fmt.Errorf("a record of type %d, subtype %d: %w", kind, subtype, err)
		}
		r.offset += headerSize + int64(size)
	}
	return nil
}

func cutShort(err error, got int, what string, want int) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the file is truncated: it ends %d bytes into %s of %d", got, what, want)
	}
	return err
}

func (r *reader) record(at time.Time, kind, subtype uint16) error {
	c := &cursor{rest: r.body}
	switch kind {
	case typeTable:
		r.table(c, at, subtype)
	case typeTableV2:
		r.tableV2(c, at, subtype)
	case typeBGP:
		r.session(c, at, subtype)
	case typeBGPMicros:
		r.session(c, at.Add(time.Duration(c.uint32())*time.Microsecond), subtype)
	default:
		r.skipped.Unsupported++
	}
	return c.err
}

func (r *reader) emit(e Entry) {
	if r.stopped == nil {
		r.stopped = r.visit(e)
	}
}

func (r *reader) malformed(why error) {
	r.skipped.Malformed++
	if r.skipped.First == nil {
		r.skipped.First = fmt.Errorf("at byte %d: %w", r.offset, why)
	}
}
