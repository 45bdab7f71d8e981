package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"hlpr/internal/ipc/proc"
	"hlpr/internal/procs/show"
	"hlpr/lab"
)

func (d *demo) killProcesses() error {
	d.heading("Killing each of A's processes in turn, while packets flow through A")
	traffic, stop := context.WithCancel(d.ctx)
	defer stop()
	var count strings.Builder
	result := make(chan error, 1)
	go func() {
		probe := lab.Probe{From: d.node("H"), To: d.node("E"), Count: int(timeout / time.Millisecond), Interval: time.Millisecond}
		_, err := Ping(traffic, &count, d.Lab, probe)
		result <- err
	}()

	dir := d.RouterDir(d.node("A"))
	procs, err := show.From(d.ctx, dir, show.Procs)
	for _, p := range procs {
		if err == nil {
			err = d.kill(dir, p)
		}
	}
	if err == nil {
		_, err = d.Settle(d.ctx)
	}
	stop()
	err = errors.Join(err, <-result)
	fmt.Fprint(d.out, count.String())
	return err
}

func (d *demo) kill(dir proc.Dir, victim show.Proc) error {
	killed := time.Now()
	if err := syscall.Kill(victim.PID, syscall.SIGKILL); err != nil {
		return err
	}
	successor, err := show.AwaitSuccessor(d.ctx, dir, victim.Name, victim.Incarnation)
	if err == nil {
		fmt.Fprintf(d.out, "%-8s  SIGKILL to process %d; process %d is ready after %v\n",
			victim.Name, victim.PID, successor.PID, time.Since(killed).Round(time.Millisecond))
	}
	return err
}
