package process

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

// ReloadTimeout is ample for a reload of a busy router.
const ReloadTimeout = time.Minute

// ReloadOnHangup reloads the whole router whenever this process gets SIGHUP, until ctx ends.
// It asks as the given user of the bus.
func ReloadOnHangup(ctx context.Context, dir proc.Dir, user string, log zerolog.Logger) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		if err := reload(ctx, dir, user); err != nil {
			log.Error().Err(err).Msg("cannot reload")
		}
	}
}

func reload(ctx context.Context, dir proc.Dir, user string) error {
	ctx, cancel := context.WithTimeout(ctx, ReloadTimeout)
	defer cancel()
	node, err := proc.DialAs(dir, user)
	if err != nil {
		return err
	}
	defer node.Close()
	_, err = bus.Call(ctx, node, schema.Reload, schema.ReloadRequest{})
	return err
}

// Resume undoes Withdraw.
func Resume(ctx context.Context, dir proc.Dir) error {
	return insist(ctx, dir, schema.ResumeRoutes, schema.ResumeSessions)
}

// insist keeps trying until ctx ends, in case a process is restarting just now.
func insist(ctx context.Context, dir proc.Dir, pending ...bus.Order[bus.None, bus.None]) (err error) {
	const pause, patience = 50 * time.Millisecond, 3 * time.Second
	for ; ; time.Sleep(pause) {
		var failed []bus.Order[bus.None, bus.None]
		var failure error
		for _, step := range pending {
			attempt, cancel := context.WithTimeout(ctx, patience)
			if _, err := proc.CallOnce(attempt, dir, step, bus.None{}); err != nil {
				failed, failure = append(failed, step), errors.Join(failure, err)
			}
			cancel()
		}
		pending = failed
		if failed == nil {
			return nil
		} else if ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		err = failure
	}
}
