package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"hlpr/internal/system/unixsock"
)

// A client talks to the keeper over a Unix socket, one request to a connection. It sends a byte that
// may carry open files, then JSON. By closing its sending side, it asks for the work to be cut short.

// An operation is a kind of request.
type operation[In, Out any] string

type request struct {
	Operation string          `json:"operation"`
	Argument  json.RawMessage `json:"argument"`
}

type response struct {
	Result json.RawMessage `json:"result"`
	Error  string          `json:"error"`
}

const maxFiles = 3

func (op operation[In, Out]) call(ctx context.Context, l *Lab, in In, files ...*os.File) (out Out, err error) {
	conn, err := unixsock.Dial(l.path(socketFile))
	if err != nil {
		return out, fmt.Errorf("%w in %s (%w)", errNoLab, l.dir, err)
	}
	defer conn.Close()
	var fds []int
	for _, f := range files {
		fds = append(fds, int(f.Fd()))
	}
	argument, err := json.Marshal(in)
	if err == nil {
		_, _, err = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(fds...), nil)
	}
	if err == nil {
		err = json.NewEncoder(conn).Encode(request{string(op), argument})
	}
	if err != nil {
		return out, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.CloseWrite() })()

	var r response
	if err := json.NewDecoder(conn).Decode(&r); err != nil {
		return out, fmt.Errorf("the lab in %s has ended (%w)", l.dir, err)
	} else if r.Error != "" {
		return out, errors.New(r.Error)
	}
	err = json.Unmarshal(r.Result, &out)
	return out, err
}

type handlers map[string]func(ctx context.Context, argument []byte, files []*os.File) (any, error)

func (op operation[In, Out]) handle(h handlers, serve func(context.Context, In, []*os.File) (Out, error)) {
	h[string(op)] = func(ctx context.Context, argument []byte, files []*os.File) (any, error) {
		var in In
		if err := json.Unmarshal(argument, &in); err != nil {
			return nil, err
		}
		return serve(ctx, in, files)
	}
}

func (h handlers) serve(ctx context.Context, conn *net.UnixConn) {
	defer conn.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stopReading := context.AfterFunc(ctx, func() { _ = conn.CloseRead() })
	defer stopReading()

	files := receiveFiles(conn)
	for _, f := range files {
		defer f.Close()
	}
	var req request
	if err := json.NewDecoder(conn).Decode(&req); err != nil || h[req.Operation] == nil {
		return // only a client of another version does this; it reports the closed connection
	}
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		cancel()
	}()

	var r response
	result, err := h[req.Operation](ctx, req.Argument, files)
	if err == nil {
		r.Result, err = json.Marshal(result)
	}
	if err != nil {
		r.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(r) // the client may have gone
}

func receiveFiles(conn *net.UnixConn) (files []*os.File) {
	control := make([]byte, unix.CmsgSpace(4*maxFiles))
	_, size, _, _, _ := conn.ReadMsgUnix(make([]byte, 1), control) // after an error, reading the request fails too
	messages, _ := unix.ParseSocketControlMessage(control[:max(size, 0)])
	for _, m := range messages {
		fds, _ := unix.ParseUnixRights(&m)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "client"))
		}
	}
	return files
}
