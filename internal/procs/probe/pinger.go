package probe

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"hlpr/internal/procs/probe/judge"
)

// An attempt is one echo through one neighbor, and what became of it.
type attempt struct {
	judge.Echo
	neighbor        netip.Addr
	iface           int
	source, nextHop netip.Addr

	sent  time.Time
	fault error // why it was not sent
}

// A pinger runs one round at a time.
type pinger struct {
	id, sequence uint16
	listeners    []unix.PollFd
}

func newPinger() (*pinger, error) {
	p := &pinger{id: uint16(rand.Uint32())}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		if fd, err := listen(family, p.id); err == nil {
			p.listeners = append(p.listeners, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
		} else if !errors.Is(err, unix.EAFNOSUPPORT) { // sending reports that, if the family is ever needed
			p.close()
			return nil, err
		}
	}
	return p, nil
}

func (p *pinger) close() {
	for _, l := range p.listeners {
		closeSocket(int(l.Fd))
	}
}

// run sends the echoes that have no fault yet, and waits for their replies.
func (p *pinger) run(ctx context.Context, attempts []attempt, timeout time.Duration) {
	pending := map[tag]*attempt{}
	// In a fixed order, a target that limits its replies would always fail the same neighbor.
	for _, i := range rand.Perm(len(attempts)) {
		a := &attempts[i]
		if a.fault != nil {
			continue
		}
		p.sequence++
		t := tag{p.id, p.sequence, rand.Uint64()}
		var err error
		a.sent, err = sendVia(a.iface, a.nextHop, request(a.source, a.Target, t))
		if err != nil {
			a.fault = fmt.Errorf("cannot send to %v: %w", a.nextHop, err)
		} else {
			pending[t] = a
		}
	}
	const longestPoll = 100 * time.Millisecond // between looks at ctx
	for deadline, last := time.Now().Add(timeout), false; len(pending) > 0 && !last && ctx.Err() == nil; {
		// The sockets are read once more after the deadline, so that a stall of this process is nobody's loss.
		left := time.Until(deadline)
		last = left <= 0
		wait := unix.NsecToTimespec(int64(min(max(left, 0), longestPoll)))
		_, _ = unix.Ppoll(p.listeners, &wait, nil) // an interruption is only an early look
		p.collect(pending)
	}
}

func (p *pinger) collect(pending map[tag]*attempt) {
	for _, l := range p.listeners {
		for _, r := range drain(int(l.Fd)) {
			if a := pending[r.tag]; a != nil {
				a.Answered, a.RTT = true, max(r.arrived.Sub(a.sent), 0)
				delete(pending, r.tag)
			}
		}
	}
}
