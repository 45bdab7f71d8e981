package supervisor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/procs/roster"
	"hlpr/internal/system/selfexec"
)

const (
	// A process is restarted at once. If it dies again within stableAfter, the waits begin, and double.
	stableAfter = time.Second
	firstWait   = 20 * time.Millisecond
	longestWait = 2 * time.Second

	stopTimeout = 10 * time.Second
)

// A child is a process that is kept running until stop is called.
type child struct {
	roster.Member
	stop func()
}

func (r *router) start(m roster.Member) *child {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	c := &child{m, func() {
		cancel()
		<-done
	}}
	go func() {
		defer close(done)
		r.keep(ctx, c)
	}()
	return c
}

func (r *router) keep(ctx context.Context, c *child) {
	var wait time.Duration
	for {
		started := time.Now()
		command := c.Command
		if c.Name == bus.Finder.Name && len(command) > 0 && wait == longestWait {
			// Without a finder, no reload could ever put this right.
			r.log.Error().Strs("command", command).Msg("this finder keeps ending; running our own instead")
			command = nil
		}
		err := r.runOnce(ctx, c.Name, command)
		if ctx.Err() != nil {
			return
		}
		if exit, ran := errors.AsType[*exec.ExitError](err); err != nil && c.BuiltIn() && !r.ready.Load() && (!ran || exit.Exited()) {
			r.fail(fmt.Errorf("%s could not start (%w)", c.Name, err))
			return
		}
		if time.Since(started) > stableAfter {
			wait = 0
		}
		r.log.Warn().Str("name", c.Name).AnErr("cause", err).Msg("a process has ended; starting it again")
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		wait = min(max(2*wait, firstWait), longestWait)
	}
}

// runOnce runs a process with the same watchdog protocol as systemd has.
func (r *router) runOnce(ctx context.Context, name string, command []string) error {
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Net: "unixgram", Name: "@hlpr-" + rand.Text()})
	if err != nil {
		return err
	}
	defer socket.Close()

	cmd := selfexec.Command("proc", name, "--config", r.configFile, "--dir", string(r.dir))
	if len(command) > 0 {
		cmd.Args = command
		cmd.Path, err = exec.LookPath(command[0])
		if err != nil {
			return err
		}
	}
	timeout := time.Duration(r.watchdog.Load())
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), "HLPR_DIR="+string(r.dir), "HLPR_CONFIG="+r.configFile,
		"NOTIFY_SOCKET="+socket.LocalAddr().String(), fmt.Sprint("WATCHDOG_USEC=", timeout.Microseconds()), "WATCHDOG_PID=")
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		if hangs(socket, timeout, len(command) == 0) {
			r.log.Error().Str("name", name).Stringer("for", timeout).Msg("a process has hung; killing it")
			_ = cmd.Process.Kill() // it fails only if the process has ended
		}
	}()
	return selfexec.Wait(ctx, cmd, stopTimeout)
}

// hangs returns true once a process has been silent for too long, and false when the socket is closed.
// Another program than ours is watched only from its first notification on.
//
// It counts short waits rather than reading a clock, so a stall of the whole machine counts as just one.
func hangs(socket *net.UnixConn, timeout time.Duration, watched bool) bool {
	const waits = 5
	message := make([]byte, 1)
	for silent := 0; silent < waits; {
		_ = socket.SetReadDeadline(time.Now().Add(timeout / waits)) // on a closed socket, the read fails too
		if _, err := socket.Read(message); err == nil {
			silent, watched = 0, true
		} else if !errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		} else if watched {
			silent++
		}
	}
	return true
}
