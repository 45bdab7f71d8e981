package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// awaitKernel returns when the kernel came to send packets for all the probes over a link, by route look-ups.
// That is the first good look-up after the last bad one.
func (r *rig) awaitKernel(link int, probes []netip.Addr) (done time.Time, err error) {
	started := time.Now()
	for _, addr := range probes {
		for first := true; ; first = false {
			if r.sendsOver(link, addr) {
				if !first || done.IsZero() {
					done = time.Now()
				}
				break
			}
			waited := time.Since(started)
			if waited > patience || r.ctx.Err() != nil {
				return done, errors.Join(fmt.Errorf("the kernel does not send %v over %s", addr, eth(link)), context.Cause(r.ctx))
			}
			time.Sleep(waited / 200) // often enough for two digits, and seldom enough to take no time from the router
		}
	}
	return done, nil
}

func (r *rig) sendsOver(link int, addr netip.Addr) bool {
	routes, err := r.kernel.RouteGet(addr.AsSlice())
	return err == nil && routes[0].LinkIndex == r.interfaces[link]
}

func (r *rig) await(what string, condition func() bool) error {
	for started := time.Now(); !condition(); {
		if time.Since(started) > patience || !r.sleep(time.Millisecond+time.Since(started)/200) {
			return errors.Join(fmt.Errorf("still waiting for %s", what), context.Cause(r.ctx))
		}
	}
	return nil
}

// watchKernel reports the time of each change to a route or a nexthop object, until stop is called.
func (r *rig) watchKernel() (changes <-chan time.Time, stop func(), err error) {
	var socket *nl.NetlinkSocket
	if err := r.inside.Do(func() (err error) {
		socket, err = nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_NEXTHOP)
		return err
	}); err != nil {
		return nil, nil, err
	}
	times := make(chan time.Time, 1<<16)
	go func() {
		for len(times) < cap(times) {
			if _, _, err := socket.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			times <- time.Now()
		}
	}()
	return times, socket.Close, nil
}

// processes returns those that the rig has started, and their children.
func (r *rig) processes() (pids []string) {
	for _, pid := range r.pids {
		pids = append(pids, strconv.Itoa(pid))
		lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
		for _, list := range lists {
			children, _ := os.ReadFile(list) // the thread may have ended
			pids = append(pids, strings.Fields(string(children))...)
		}
	}
	return pids
}

// cpu returns the time that the router's processes have run, in the kernel too, with that of any that it has replaced.
func (r *rig) cpu() (total time.Duration) {
	const tick, childrenField, scheduledClock = 10 * time.Millisecond, 13, 2
	for _, pid := range r.processes() {
		var used unix.Timespec
		number, _ := strconv.Atoi(pid)
		_ = unix.ClockGettime(int32(^number<<3|scheduledClock), &used) // as clock_getcpuclockid names it; the process may have ended
		total += time.Duration(used.Nano())

		stat, _ := os.ReadFile("/proc/" + pid + "/stat")
		_, rest, _ := strings.Cut(string(stat), ") ")
		if fields := strings.Fields(rest); len(fields) > childrenField+1 {
			user, _ := strconv.Atoi(fields[childrenField])
			system, _ := strconv.Atoi(fields[childrenField+1])
			total += time.Duration(user+system) * tick
		}
	}
	return total
}

// cost returns the processor time that a router takes from the start of an event until it is idle again.
func (r *rig) cost(event func() error) (time.Duration, error) {
	before := r.cpu()
	err := event()
	if err == nil {
		err = r.awaitIdle()
	}
	return r.cpu() - before, err
}

// idleWindow is how long a router must do next to nothing to count as idle.
const idleWindow = 500 * time.Millisecond

func (r *rig) awaitIdle() error {
	for last, started := -time.Hour, time.Now(); time.Since(started) < patience; {
		used := r.cpu()
		if (used - last).Abs() <= idleWindow/25 {
			return nil
		}
		last = used
		if !r.sleep(idleWindow) {
			return context.Cause(r.ctx)
		}
	}
	return errors.New("the router does not become idle")
}

func (r *rig) sleep(d time.Duration) (slept bool) {
	select {
	case <-r.ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// memory returns the proportional set size of all the router's processes, in MB.
func (r *rig) memory() (megabytes float64) {
	for _, pid := range r.processes() {
		rollup, _ := os.ReadFile("/proc/" + pid + "/smaps_rollup") // the process may have ended
		_, pss, _ := strings.Cut(string(rollup), "Pss:")
		var kB float64
		_, _ = fmt.Sscan(pss, &kB)
		megabytes += kB / 1024
	}
	return megabytes
}

// peakMemory returns the most memory that the router has, sampled while something is done.
func (r *rig) peakMemory(work func() error) (peak float64, err error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		peak = max(peak, r.memory())
		select {
		case err := <-done:
			return peak, err
		case <-time.After(idleWindow):
		}
	}
}
