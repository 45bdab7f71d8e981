// Package lab builds networks of real routers on one machine, each in a network namespace of its own,
// joined by veth pairs. Nothing in a lab is connected to the machine's own network.
//
// One process, the keeper, holds the namespaces and starts the routers. Without root it runs in a user
// namespace. A [Lab] is a client of the keeper, so any number of commands can work on one lab.
// The keeper is a copy of the running program, which must be hlpr or serve its commands.
//
// The package imports topology and ipc.
package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"hlpr/internal/lab/namespace"
	"hlpr/internal/system/selfexec"
	"hlpr/lab/topology"
)

// ErrNoNamespaces says that this machine does not let us build a lab.
var ErrNoNamespaces = errors.New("the lab needs network namespaces: allow unprivileged user namespaces (see docs/lab.md), or run as root")

// A Lab is a running network.
type Lab struct {
	*manifest
	lifeline *os.File
	ended    chan struct{}
}

// Up builds a lab in an empty directory, and starts its routers; Settle waits for them.
// The lab ends with this process, unless it is detached.
func Up(g *topology.Graph, dir string) (*Lab, error) {
	if len(g.ASes) > MaxASes || len(g.Links) > maxLinks {
		return nil, fmt.Errorf("a lab holds up to %d ASes and %d links, and the topology has %d and %d; take a part of it with --sample",
			MaxASes, maxLinks, len(g.ASes), len(g.Links))
	}
	m, lock, err := newManifest(dir, g)
	if err != nil {
		return nil, err
	}
	l := &Lab{manifest: m}
	report, err := l.startKeeper(lock)
	_ = lock.Close() // the keeper holds it from here on
	if err != nil {
		return nil, errors.Join(err, m.remove())
	}
	defer report.Close()
	if failure, _ := io.ReadAll(report); len(failure) > 0 {
		err = errors.New(string(failure))
		if cause, ok := strings.CutPrefix(string(failure), ErrNoNamespaces.Error()); ok {
			err = fmt.Errorf("%w%s", ErrNoNamespaces, cause)
		}
		return nil, errors.Join(err, l.Down())
	}
	return l, nil
}

func (l *Lab) startKeeper(lock *os.File) (report *os.File, err error) {
	log, err := os.Create(l.path(logFile))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	lifeline, ourLifeline, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer lifeline.Close()
	report, theirReport, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirReport.Close()

	for _, attributes := range namespace.Isolations() {
		attributes.Setsid = true // a Ctrl-C is for the starter, who decides what becomes of the lab
		keeper := selfexec.Command("lab", "keep", l.dir)
		keeper.Dir, keeper.Stdout, keeper.Stderr = "/", log, log
		keeper.ExtraFiles, keeper.SysProcAttr = []*os.File{lifeline, theirReport, lock}, attributes
		err = keeper.Start()
		if err == nil {
			l.lifeline, l.ended = ourLifeline, make(chan struct{})
			go func() {
				_ = keeper.Wait() // its log says why it ended
				close(l.ended)
			}()
			return report, nil
		}
	}
	return nil, errors.Join(fmt.Errorf("%w: %w", ErrNoNamespaces, err), report.Close(), ourLifeline.Close())
}

// Open returns the lab that is running in a directory.
func Open(dir string) (*Lab, error) {
	m, err := readManifest(dir)
	if err != nil {
		return nil, err
	}
	return &Lab{manifest: m}, nil
}

// Detach lets the lab outlive this process.
func (l *Lab) Detach(ctx context.Context) error {
	_, err := opDetach.call(ctx, l, none{})
	return err
}

// Wait returns when ctx ends, or when a lab that this process started has been taken down.
func (l *Lab) Wait(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-l.ended:
	}
}

// Down stops the routers, and waits until nothing is left of the lab.
func (l *Lab) Down() error {
	if l.lifeline != nil {
		defer l.lifeline.Close()
	}
	lock, err := os.Open(l.path(lockFile))
	if errors.Is(err, os.ErrNotExist) {
		return l.remove()
	} else if err != nil {
		return err
	}
	defer lock.Close()
	_, _ = opDown.call(context.Background(), l, none{}) // the keeper may be dead or dying already
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	return l.remove()
}

// SetLink fails or restores a link, as if its cable were pulled or plugged in.
func (l *Lab) SetLink(ctx context.Context, e topology.Edge, up bool) error {
	_, err := opSetLink.call(ctx, l, linkChange{e, up})
	return err
}

// LookUp asks the kernel of an AS where it would send packets for each other AS.
func (l *Lab) LookUp(ctx context.Context, as topology.Node) ([]Lookup, error) {
	return opLookUp.call(ctx, l, as)
}

// Ping sends a probe. When ctx ends it stops sending, and reports on the packets so far.
func (l *Lab) Ping(ctx context.Context, p Probe) (Echoes, error) { return opPing.call(ctx, l, p) }

// Exec runs a program in the namespace of an AS, and returns its exit status. There, hlpr is on the
// path, and HLPR_DIR names the AS's router. When ctx ends the program is interrupted.
func (l *Lab) Exec(ctx context.Context, as topology.Node, args []string, stdin, stdout, stderr *os.File) (int, error) {
	path, err := filepath.Join(l.path(binDir), "hlpr"), error(nil)
	if args[0] != "hlpr" {
		path, err = exec.LookPath(args[0])
		if err != nil {
			return 0, err
		}
	}
	dir, _ := os.Getwd() // without one, the program runs at the root
	env := append(os.Environ(),
		"PATH="+l.path(binDir)+":"+cmp.Or(os.Getenv("PATH"), "/usr/bin:/bin"),
		"HLPR_DIR="+string(l.RouterDir(as)), "HLPR_CONFIG="+l.routerFile(as, routerConfigFile))
	return opExec.call(ctx, l, command{as, append([]string{path}, args...), env, dir}, stdin, stdout, stderr)
}
