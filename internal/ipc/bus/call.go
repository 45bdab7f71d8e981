package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
)

// CallTimeout bounds a call whose context has no deadline.
const CallTimeout = 5 * time.Second

// ErrGone says that nobody is listening: the instance that was called has left the bus.
var ErrGone = errors.New("the process is not running")

// Call invokes a method on whichever instance offers its interface. It blocks, so keep it off the loop.
func Call[In, Out any](ctx context.Context, n Member, c Callable[In, Out], in In) (out Out, err error) {
	to := theFinder
	if m, _ := c.method(); m.Interface.Name != Finder.Name {
		to, err = Call(ctx, n, Resolve, m.Interface)
		if err != nil {
			return out, err
		}
	}
	return CallInstance(ctx, n, to, c, in)
}

// CallInstance invokes a method on one instance.
func CallInstance[In, Out any](ctx context.Context, n Member, to Instance, c Callable[In, Out], in In) (out Out, err error) {
	request, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	if to.Name == Finder.Name {
		to = theFinder
	}
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, CallTimeout)
		defer cancel()
	}
	m, kind := c.method()
	r, err := n.busNode().request(ctx, kind, to, m.String(), request)
	if errors.Is(err, nats.ErrNoResponders) {
		err = ErrGone
	}
	switch {
	case err != nil:
		return out, fmt.Errorf("calling %v on %s: %w", m, to.Name, err)
	case r.Error != "":
		return out, r.Error
	}
	err = json.Unmarshal(r.Result, &out)
	return out, err
}

// request listens on a subject on which only the called process may publish, so no other can answer for it.
func (n *Node) request(ctx context.Context, kind string, to Instance, method string, argument []byte) (r reply, err error) {
	token := fmt.Sprintf("%s-%d", n.self.Incarnation, n.calls.Add(1))
	inbox, err := n.conn.SubscribeSync(subject(kindReply, to.Name, n.self.Name, token))
	if err != nil {
		return r, err
	}
	defer func() { _ = inbox.Unsubscribe() }() // it fails only if the connection is closed
	if err := n.conn.PublishRequest(requestSubject(kind, n.self.Name, to, method), inbox.Subject, argument); err != nil {
		return r, err
	}
	var data []byte
	for due := -1; due != 0; {
		msg, err := inbox.NextMsgWithContext(ctx)
		if err != nil {
			return r, err
		}
		remaining, _ := strconv.Atoi(msg.Header.Get(remainingHeader)) // a reply in one part has none
		if due > 0 && remaining != due-1 {
			return r, errors.New("a part of the reply was lost")
		}
		data, due = append(data, msg.Data...), remaining
	}
	err = json.Unmarshal(data, &r)
	return r, err
}
