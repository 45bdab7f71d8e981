package bgp

import (
	"slices"
	"time"
)

// The specification's constants.
const (
	// MinHoldTime is the least hold time other than zero, which turns the timers off.
	MinHoldTime       = 3 * time.Second
	keepalivesPerHold = 3
)

// Our tuning.
const (
	openHoldTime = 30 * time.Second       // the wait for an OPEN
	firstRetry   = 100 * time.Millisecond // it doubles up to ConnectRetry
	stableAfter  = 30 * time.Second       // a session that lasted this long is retried promptly
)

// Wrote reports that the neighbor has taken bytes from us, which restarts the send hold timer.
func (m *Machine) Wrote(now time.Time, conn Conn) {
	if c := m.find(conn); c != nil {
		c.wrote = now
	}
}

// Heard reports that input waits on a connection, which restarts the hold timer. A router that is
// too busy to read must not blame its neighbor.
func (m *Machine) Heard(now time.Time, conn Conn) {
	if c := m.find(conn); c != nil {
		c.heard = now
	}
}

// Deadline returns when Tick is next due; the zero time if never.
func (m *Machine) Deadline() time.Time {
	var due []time.Time
	if m.wantsToDial() {
		due = append(due, m.retryAt)
	}
	for _, c := range m.conns {
		if c.hold == 0 {
			continue
		}
		due = append(due, c.heard.Add(c.hold))
		if c.state >= OpenConfirm {
			due = append(due, c.sent.Add(c.hold/keepalivesPerHold), c.wrote.Add(m.SendHoldTime))
		}
	}
	if len(due) == 0 {
		return time.Time{}
	}
	return slices.MinFunc(due, time.Time.Compare)
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) {
	for _, c := range slices.Clone(m.conns) {
		switch {
		case c.hold == 0:
		case now.Sub(c.heard) >= c.hold:
			m.drop(now, c, Notify(HoldExpired, "nothing heard for %v", c.hold))
		case c.state < OpenConfirm:
		case now.Sub(c.wrote) >= m.SendHoldTime:
			m.drop(now, c, Notify(SendHoldExpired, "the neighbor has read nothing for %v", m.SendHoldTime))
		case now.Sub(c.sent) >= c.hold/keepalivesPerHold:
			m.send(now, c, Message{Type: TypeKeepalive})
		}
	}
	if m.wantsToDial() && !now.Before(m.retryAt) {
		m.dialing, m.retryAt = true, now.Add(m.ConnectRetry)
		m.do.Dial()
	}
}

func (m *Machine) wantsToDial() bool { return m.running && !m.Passive && len(m.conns) == 0 }

func (m *Machine) scheduleRetry(now time.Time) {
	m.backoff = min(max(2*m.backoff, firstRetry), m.ConnectRetry)
	m.retryAt = now.Add(m.backoff)
}
