package bgp_test

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/bgp"
	"hlpr/internal/seeded"
)

// A world is two machines and the TCP between them. Whatever could happen next is in pending.
type world struct {
	now     time.Time
	ends    [2]*end
	pending []*[]func() // each queue is in order, and independent of the others
}

type end struct {
	*bgp.Machine
	world   *world
	other   *end
	hello   bgp.Hello
	session *socket
	downs   []error
	dials   []time.Time
	deaf    bool // nothing that the other end sends is taken
	refused bool // its attempts to connect fail
}

type socket struct {
	far   *socket
	queue []func()
}

func newWorld(hellos [2]bgp.Hello) *world {
	w := &world{now: time.Unix(0, 0)}
	for i, hello := range hellos {
		e := &end{world: w, hello: hello}
		e.Machine = bgp.NewMachine(bgp.Config{Protocol: e, Local: hello, SendHoldTime: time.Minute, ConnectRetry: time.Second}, e)
		w.ends[i] = e
	}
	w.ends[0].other, w.ends[1].other = w.ends[1], w.ends[0]
	return w
}

func (e *end) Open() []byte                                 { return nil }
func (e *end) Accept([]byte) (bgp.Hello, *bgp.Notification) { return e.other.hello, nil }
func (e *end) Up(c bgp.Conn, _ []byte)                      { e.session = c.(*socket) }
func (e *end) Down(why error)                               { e.session, e.downs = nil, append(e.downs, why) }

func (e *end) Dial() {
	w, near, far := e.world, &socket{}, &socket{}
	near.far, far.far = far, near
	w.pending, e.dials = append(w.pending, &near.queue, &far.queue), append(e.dials, w.now)
	if e.refused {
		near.queue = append(near.queue, func() { e.DialFailed(w.now) })
		return
	}
	near.queue = append(near.queue, func() { e.Connected(w.now, near, true) })
	far.queue = append(far.queue, func() { e.other.Connected(w.now, far, false) })
}

func (e *end) Send(c bgp.Conn, m bgp.Message) {
	if far := c.(*socket).far; !e.other.deaf {
		far.queue = append(far.queue, func() {
			e.Wrote(e.world.now, c)
			e.other.Received(e.world.now, far, m)
		})
	}
}

func (e *end) Close(c bgp.Conn, _ error) {
	far := c.(*socket).far
	far.queue = append(far.queue, func() { e.other.Failed(e.world.now, far, io.EOF) })
}

// drain lets all pending things happen, in an order that pick decides.
func (w *world) drain(pick func(n int) int) {
	for {
		ready := slices.DeleteFunc(slices.Clone(w.pending), func(q *[]func()) bool { return len(*q) == 0 })
		if len(ready) == 0 {
			return
		}
		queue := ready[pick(len(ready))]
		event := (*queue)[0]
		*queue = (*queue)[1:]
		event()
	}
}

// run lets time pass, ticking just the given ends, and only when they ask for it.
func (w *world) run(d time.Duration, ends ...*end) {
	for until := w.now.Add(d); w.now.Before(until); {
		w.drain(func(int) int { return 0 })
		w.now = w.now.Add(10 * time.Millisecond)
		for _, e := range ends {
			if due := e.Deadline(); !due.IsZero() && !due.After(w.now) {
				e.Tick(w.now)
			}
		}
	}
}

func hello(asn uint32, id byte, hold time.Duration) bgp.Hello {
	return bgp.Hello{ASN: asn, ID: netip.AddrFrom4([4]byte{192, 0, 2, id}), HoldTime: hold}
}

func TestConnectingAtOnceGivesOneSessionWithoutAFlap(t *testing.T) {
	seeded.Check(t, 3000, func(t *rapid.T) {
		w := newWorld([2]bgp.Hello{hello(1, rapid.ByteRange(1, 3).Draw(t, "id"), time.Minute), hello(2, 2, time.Minute)})
		a, b := w.ends[0], w.ends[1]
		a.Start(w.now)
		late := rapid.Bool().Draw(t, "late")
		w.pending = append(w.pending, &[]func(){func() { b.Start(w.now) }})
		if !late {
			b.Start(w.now)
		}
		w.drain(func(n int) int { return rapid.IntRange(0, n-1).Draw(t, "next") })
		if late {
			w.run(200*time.Millisecond, a, b) // an idle end refuses a connection, which may have been the winner
		}
		if a.session == nil || a.session.far != b.session || len(a.downs)+len(b.downs) > 0 {
			t.Fatalf("the ends are %v and %v, after the flaps %v and %v", a.State(), b.State(), a.downs, b.downs)
		}
	})
}

func established(t *testing.T, holdA, holdB time.Duration) (w *world, a, b *end) {
	w = newWorld([2]bgp.Hello{hello(1, 1, holdA), hello(2, 2, holdB)})
	a, b = w.ends[0], w.ends[1]
	a.Start(w.now)
	b.Start(w.now)
	w.run(10*time.Minute, a, b)
	if a.State() != bgp.Established || len(a.downs) > 0 {
		t.Fatalf("after ten minutes the session is %v, and has had the flaps %v", a.State(), a.downs)
	}
	return w, a, b
}

func wantDown(t *testing.T, e *end, code bgp.Code) {
	t.Helper()
	if n, ok := errors.AsType[*bgp.Notification](errors.Join(e.downs...)); !ok || n.Code != code {
		t.Errorf("the session went down with %v, want %v", e.downs, code)
	}
}

func TestTheLesserHoldTimeCounts(t *testing.T) {
	w, a, _ := established(t, time.Minute, 9*time.Second)
	w.run(5*time.Second, a)
	if len(a.downs) > 0 {
		t.Errorf("the session went down early: %v", a.downs)
	}
	w.run(5*time.Second, a)
	wantDown(t, a, bgp.HoldExpired)
}

func TestAHoldTimeOfZeroNeedsNoKeepalives(t *testing.T) {
	if _, a, b := established(t, time.Minute, 0); !a.Deadline().IsZero() || !b.Deadline().IsZero() {
		t.Error("a timer is running")
	}
}

func TestANeighborThatTakesNothingTripsTheSendHoldTimer(t *testing.T) {
	w, a, b := established(t, 9*time.Second, 9*time.Second)
	b.deaf = true
	for range 61 {
		b.Heard(w.now, b.session)
		b.Wrote(w.now, b.session)
		w.run(time.Second, a, b)
	}
	wantDown(t, a, bgp.SendHoldExpired)
}

func TestRetriesBackOffAndALinksReturnSkipsTheWait(t *testing.T) {
	w := newWorld([2]bgp.Hello{hello(1, 1, 0), hello(2, 2, 0)})
	a := w.ends[0]
	a.refused = true
	a.Start(w.now)
	w.run(3*time.Second, a)
	a.Stop(w.now, io.EOF)
	a.Start(w.now)
	var got []int64
	for _, at := range a.dials {
		got = append(got, at.UnixMilli())
	}
	if want := []int64{0, 100, 300, 700, 1500, 2500, 3000}; !slices.Equal(got, want) {
		t.Errorf("it dialled at %v ms, want %v", got, want)
	}
}

func TestANeighborsTextCannotDisturbATerminal(t *testing.T) {
	if got := bgp.ParseNotification([]byte("\x06\x02bye\x1b[2J\n")).Error(); got != "administrative shutdown: bye\ufffd[2J\ufffd" {
		t.Errorf("got %q", got)
	}
}
