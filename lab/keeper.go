package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"hlpr/internal/lab/namespace"
	"hlpr/internal/system/selfexec"
	"hlpr/internal/system/unixsock"
	"hlpr/lab/topology"
)

// The files that a keeper inherits, after the standard three.
const (
	lifelineFD = 3 + iota // its other end closes when the starter dies
	reportFD              // takes an error, or closes without one once the lab is built
	lockFD
)

const stopTimeout = 20 * time.Second

type none struct{}

type linkChange struct {
	Link topology.Edge
	Up   bool
}

type command struct {
	AS   topology.Node
	Args []string
	Env  []string
	Dir  string
}

const (
	opDetach  operation[none, none]              = "detach"
	opDown    operation[none, none]              = "down"
	opSetLink operation[linkChange, none]        = "set-link"
	opState   operation[none, state]             = "state"
	opChanged operation[none, time.Time]         = "changed"
	opLookUp  operation[topology.Node, []Lookup] = "look-up"
	opPing    operation[Probe, Echoes]           = "ping"
	opExec    operation[command, int]            = "exec"
)

type state struct {
	Links   []bool // whether each works
	Routers []int  // the process of each; zero if it has ended
}

// A keeper is the process that holds a lab's namespaces, and is the parent of its routers.
type keeper struct {
	*manifest
	hosts    []*host
	routers  []atomic.Int64
	detached atomic.Bool
	tasks    sync.WaitGroup

	igp sync.Mutex
	cut map[topology.Edge]bool // the links that have been failed
}

// Keep is the body of the keeper process, which [Up] starts as "lab keep DIR". However it ends, its
// routers and namespaces end too. Unless it is killed, it also clears its directory.
func Keep(ctx context.Context, dir string) error {
	for fd := lifelineFD; fd <= lockFD; fd++ {
		syscall.CloseOnExec(fd)
	}
	report := os.NewFile(reportFD, "report")
	m, err := readManifest(dir)
	if err != nil {
		return err
	}
	ctx, end := context.WithCancel(ctx)
	defer end()
	k := &keeper{manifest: m, routers: make([]atomic.Int64, len(m.Graph.ASes)), cut: map[topology.Edge]bool{}}
	go func() {
		_, _ = io.Copy(io.Discard, os.NewFile(lifelineFD, "lifeline"))
		if !k.detached.Load() {
			end()
		}
	}()

	err = k.build(ctx)
	if err == nil {
		err = k.listen(ctx, end)
	}
	if err != nil {
		_, _ = io.WriteString(report, err.Error()) // if the starter has gone, nobody is left to tell
		end()
	}
	_ = report.Close()
	<-ctx.Done()
	k.tasks.Wait()
	return m.remove()
}

func (k *keeper) build(ctx context.Context) error {
	for i, ports := range k.Graph.Ports() {
		h, err := newHost(k.Graph, topology.Node(i), ports)
		if err != nil {
			return err
		}
		k.hosts = append(k.hosts, h)
	}
	for i, l := range k.Graph.Links {
		e := topology.Edge(i)
		if err := namespace.Join(k.hosts[l.Ends[0]].end(e, 0), k.hosts[l.Ends[1]].end(e, 1)); err != nil {
			return fmt.Errorf("making link %s: %w", k.Graph.LinkName(e), err)
		}
	}
	if err := k.runIGP(); err != nil {
		return err
	}
	for _, h := range k.hosts {
		if err := errors.Join(ctx.Err(), k.startRouter(ctx, h)); err != nil {
			return err
		}
		for _, f := range Families {
			socket, err := h.listen(f, echoPort)
			if err != nil {
				return err
			}
			go echo(socket)
		}
	}
	// Commands in the lab find hlpr on their path, even if "go run" has removed its file.
	if err := os.Mkdir(k.path(binDir), 0o700); err != nil {
		return err
	}
	return os.Symlink(fmt.Sprintf("/proc/%d/exe", os.Getpid()), filepath.Join(k.path(binDir), "hlpr"))
}

func (k *keeper) startRouter(ctx context.Context, h *host) error {
	dir, config := string(k.RouterDir(h.node)), k.routerFile(h.node, routerConfigFile)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(config, RouterConfig(k.Graph, h.node), 0o600); err != nil {
		return err
	}
	log, err := os.OpenFile(k.routerFile(h.node, routerLogFile), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	if k.Graph.ASes[h.node].Unmanaged {
		return nil
	}
	cmd := selfexec.Command("run", "--config", config, "--dir", dir)
	cmd.Stdout, cmd.Stderr = log, log
	if err := h.Do(cmd.Start); err != nil {
		return err
	}
	k.routers[h.node].Store(int64(cmd.Process.Pid))
	k.tasks.Go(func() {
		_ = selfexec.Wait(ctx, cmd, stopTimeout) // its log says why it ended
		k.routers[h.node].Store(0)
	})
	return nil
}

func (k *keeper) listen(ctx context.Context, end func()) error {
	h := handlers{}
	opDetach.handle(h, func(context.Context, none, []*os.File) (none, error) {
		k.detached.Store(true)
		return none{}, nil
	})
	opDown.handle(h, func(context.Context, none, []*os.File) (none, error) {
		end()
		return none{}, nil
	})
	opSetLink.handle(h, func(_ context.Context, c linkChange, _ []*os.File) (none, error) {
		return none{}, k.setLink(c.Link, c.Up)
	})
	opLookUp.handle(h, func(_ context.Context, as topology.Node, _ []*os.File) ([]Lookup, error) {
		return k.hosts[as].lookUp(len(k.hosts))
	})
	opPing.handle(h, func(ctx context.Context, p Probe, _ []*os.File) (Echoes, error) { return k.hosts[p.From].ping(ctx, p) })
	opState.handle(h, k.state)
	opChanged.handle(h, k.changed)
	opExec.handle(h, k.exec)

	listener, err := unixsock.Listen(k.path(socketFile))
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	k.tasks.Go(func() {
		for {
			if conn, err := listener.AcceptUnix(); err == nil {
				k.tasks.Go(func() { h.serve(ctx, conn) })
			} else if errors.Is(err, net.ErrClosed) {
				return
			}
		}
	})
	return nil
}

func (k *keeper) setLink(e topology.Edge, up bool) error {
	link := k.Graph.Links[e]
	a, b := k.hosts[link.Ends[0]], k.hosts[link.Ends[1]]
	if err := errors.Join(a.SetLink(a.interfaces[e], up), b.SetLink(b.interfaces[e], true)); err != nil || !link.Internal {
		return err
	}
	k.igp.Lock()
	k.cut[e] = !up
	k.igp.Unlock()
	return k.runIGP()
}

func (k *keeper) state(context.Context, none, []*os.File) (s state, _ error) {
	for e, l := range k.Graph.Links {
		end := k.hosts[l.Ends[0]]
		s.Links = append(s.Links, end.HasCarrier(end.interfaces[topology.Edge(e)]))
	}
	for i := range k.routers {
		s.Routers = append(s.Routers, int(k.routers[i].Load()))
	}
	return s, nil
}

func (k *keeper) changed(context.Context, none, []*os.File) (time.Time, error) {
	var last int64
	for _, h := range k.hosts {
		last = max(last, h.changed.Load())
	}
	return time.Unix(0, last), nil
}

// exec runs a command on the client's standard files, and returns its exit status as a shell would.
// Whatever it leaves running in its process group ends with it.
func (k *keeper) exec(ctx context.Context, c command, files []*os.File) (int, error) {
	cmd := &exec.Cmd{Path: c.Args[0], Args: c.Args[1:], Env: c.Env, Dir: c.Dir, Stdin: files[0], Stdout: files[1], Stderr: files[2]}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	if err := k.hosts[c.AS].Do(cmd.Start); err != nil {
		return 0, err
	}
	signalGroup := func(s syscall.Signal) { _ = syscall.Kill(-cmd.Process.Pid, s) } // it may be empty
	defer signalGroup(syscall.SIGKILL)
	defer context.AfterFunc(ctx, func() { signalGroup(syscall.SIGINT) })()

	const patience, killedBy = time.Second, 128
	late, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(patience, giveUp) })()
	if err := selfexec.Wait(late, cmd, patience); cmd.ProcessState == nil {
		return 0, err
	}
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return killedBy + int(status.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}
