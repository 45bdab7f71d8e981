package rpki

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/rtr"

	"hlpr/configs"
)

const (
	dialTimeout     = 10 * time.Second
	responseTimeout = 2 * time.Minute // for a whole answer
	firstRetry      = time.Second
	// leastPause keeps a server that notifies without end from taking a core.
	leastPause = 50 * time.Millisecond
)

// followServer keeps a session with an RTR server. Each connection begins with all the data, so it needs nothing
// from the one before. The pause between attempts doubles up to the retry interval.
func followServer(ctx context.Context, c configs.RPKI, deliver func(*update) error) {
	retry, wait := cmp.Or(c.Retry, usual.retry), firstRetry
	for version := uint8(newestVersion); ; {
		s := &session{config: c, version: version}
		err := s.connect(ctx, deliver)
		if errors.Is(err, errVersion) && version > 0 {
			version--
			continue
		} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = errors.New("the server closed the connection")
		}
		if s.timers != (timers{}) {
			retry, wait = s.timers.retry, firstRetry
		}
		if deliver(&update{err: err}) != nil || !pause(ctx, min(wait, retry)) {
			return
		}
		version, wait = newestVersion, min(2*wait, retry)
	}
}

func (s *session) connect(ctx context.Context, deliver func(*update) error) error {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", s.config.Server)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	s.in = bufio.NewReaderSize(conn, longestPDU)
	err = s.converse(ctx, conn, deliver)
	if v, theirs := errors.AsType[violation](err); theirs {
		report := rtr.NewRTRErrorReport(v.code, nil, []byte(v.text))
		report.Version = s.version
		data, _ := report.Serialize() // it cannot fail
		_, _ = conn.Write(data)       // the connection ends either way
	}
	return err
}

func (s *session) converse(ctx context.Context, conn net.Conn, deliver func(*update) error) error {
	for pause(ctx, leastPause) {
		_ = conn.SetDeadline(time.Now().Add(responseTimeout)) // on a closed connection, the next call fails too
		if _, err := conn.Write(s.query()); err != nil {
			return err
		}
		u, err := s.response()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("the server has not answered within %v", responseTimeout)
		case errors.Is(err, errStartOver):
			continue
		case err != nil:
			return err
		}
		u.Updated = time.Now().UnixNano()
		if err := deliver(u); err != nil {
			return err
		}
		_ = conn.SetDeadline(time.Now().Add(s.timers.refresh))
		if err := s.idle(); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
	return ctx.Err()
}
