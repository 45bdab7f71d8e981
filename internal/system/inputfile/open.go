// Package inputfile opens and unpacks the files that a user names, so that none can take all memory or all time.
package inputfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// writerWait is how long a named pipe may be without a writer, as when a shell starts both ends at once.
const writerWait = 5 * time.Second

// Open opens a regular file or a pipe, for [Limit.Unpack] to read. An error names the file.
func (l Limit) Open(path string) (io.ReadCloser, error) {
	info, err := os.Stat(path)
	if err == nil { // else opening it will say why
		if err := l.admit(info); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0) // a pipe without a writer would block for ever
	if err != nil {
		return nil, err
	} else if info == nil || info.Mode().IsRegular() {
		return f, nil
	}
	p := &pipe{File: f, wait: l.Wait}
	if l.Wait > 0 {
		_ = f.SetReadDeadline(time.Now().Add(l.Wait)) // a pipe always takes one
	}
	return p, nil
}

func (l Limit) admit(info fs.FileInfo) error {
	switch {
	case info.IsDir():
		return fmt.Errorf("it is a directory, and not %s", l.Kind)
	case info.Mode()&(fs.ModeDevice|fs.ModeSocket) != 0:
		return fmt.Errorf("it is a device or a socket, and not %s", l.Kind)
	}
	return l.Check(info.Size())
}

type pipe struct {
	*os.File
	wait    time.Duration
	started bool
}

func (p *pipe) Read(b []byte) (int, error) {
	silent := !p.started && !p.awaitWriter()
	p.started = true
	n, err := p.File.Read(b)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it is a pipe that has not ended within %v", p.wait)
	} else if silent && errors.Is(err, io.EOF) {
		err = errors.New("it is a pipe that nothing writes to")
	}
	return n, err
}

// awaitWriter reports whether anything was written, or a writer has come and gone. Until there is a
// writer, a read would take the pipe for empty.
func (p *pipe) awaitWriter() (ready bool) {
	raw, err := p.SyscallConn()
	deadline := time.Now().Add(cmp.Or(p.wait, writerWait))
	for n, again := 0, err == nil; again; ready = n > 0 {
		_ = raw.Control(func(fd uintptr) { // it fails only once the file is closed
			n, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(max(time.Until(deadline).Milliseconds(), 0)))
		})
		again = errors.Is(err, unix.EINTR)
	}
	return ready
}
