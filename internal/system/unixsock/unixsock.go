// Package unixsock opens Unix sockets at paths of any length; a socket's address holds only 107 bytes.
package unixsock

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Dial connects to the socket at path.
func Dial(path string) (*net.UnixConn, error) {
	return shortened(path, func(addr *net.UnixAddr) (*net.UnixConn, error) { return net.DialUnix("unix", nil, addr) })
}

// Listen replaces whatever is at path with a socket for this user alone. Closing leaves the file there.
func Listen(path string) (*net.UnixListener, error) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	l, err := shortened(path, func(addr *net.UnixAddr) (*net.UnixListener, error) { return net.ListenUnix("unix", addr) })
	if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false)
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func shortened[T any](path string, open func(*net.UnixAddr) (T, error)) (socket T, err error) {
	dir, err := os.OpenFile(filepath.Dir(path), unix.O_PATH, 0) // the right to search it is enough
	if err != nil {
		return socket, err
	}
	defer dir.Close()
	socket, err = open(&net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), filepath.Base(path))})
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = fmt.Errorf("%s: %w", path, op.Err)
	}
	return socket, err
}
