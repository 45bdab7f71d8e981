package ipc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
)

// callTimeout bounds a call whose context has no deadline.
const callTimeout = 5 * time.Second

// A Method is a call with a JSON argument and result.
type Method[In, Out any] struct {
	Interface Interface
	Name      string
}

func (m Method[In, Out]) String() string { return m.Interface.Name + "." + m.Name }

// ErrGone says that nobody is listening: the instance that was called has left the bus.
var ErrGone = errors.New("the process is not running")

// A Refusal is an error that the called process returned.
type Refusal string

func (r Refusal) Error() string { return string(r) }

type reply struct {
	Result json.RawMessage `json:"result,omitempty"`
	Error  Refusal         `json:"error,omitempty"`
}

// A handler starts to serve a request, on the loop, and calls answer when it is done.
type handler func(request []byte, answer func(any, error))

// Handle serves a method on the node's loop. Call it before Run.
func Handle[In, Out any](n *Node, m Method[In, Out], serve func(In) (Out, error)) {
	n.methods[m.String()] = m.handler(func(in In, answer func(any, error)) { answer(serve(in)) })
}

// HandleAside is Handle for a method that has to wait for something. Each call gets a goroutine.
func HandleAside[In, Out any](n *Node, m Method[In, Out], serve func(context.Context, In) (Out, error)) {
	n.methods[m.String()] = m.handler(func(in In, answer func(any, error)) { n.helpers.Go(func() { answer(serve(n.life, in)) }) })
}

func (m Method[In, Out]) handler(serve func(In, func(any, error))) handler {
	return func(request []byte, answer func(any, error)) {
		var in In
		if err := json.Unmarshal(request, &in); err != nil && len(request) > 0 {
			answer(nil, fmt.Errorf("bad argument to %v: %w", m, err))
			return
		}
		serve(in, answer)
	}
}

func (n *Node) serveCall(msg *nats.Msg) {
	if serve, known := n.methods[lastTwo(msg.Subject)]; known {
		serve(msg.Data, func(result any, err error) { n.answer(msg, result, err) })
	} else {
		n.answer(msg, nil, fmt.Errorf("%s has no method %s", n.self.Name, lastTwo(msg.Subject)))
	}
}

func (n *Node) answer(msg *nats.Msg, result any, err error) {
	var r reply
	if err == nil {
		r.Result, err = json.Marshal(result)
	}
	if err == nil && int64(len(r.Result)) > n.conn.MaxPayload()-100 {
		r.Result, err = nil, errors.New("the result is too large for the bus")
	}
	if err != nil {
		r.Error = Refusal(err.Error())
	}
	n.publishJSON(msg.Reply, r)
}

// Call invokes a method on whichever instance offers its interface. It blocks, so keep it off the loop.
func Call[In, Out any](ctx context.Context, n *Node, m Method[In, Out], in In) (out Out, err error) {
	to := theFinder
	if m.Interface.Name != Finder.Name {
		if to, err = Call(ctx, n, Resolve, m.Interface); err != nil {
			return out, err
		}
	}
	return CallInstance(ctx, n, to, m, in)
}

// CallInstance invokes a method on one instance.
func CallInstance[In, Out any](ctx context.Context, n *Node, to Instance, m Method[In, Out], in In) (out Out, err error) {
	request, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	if to.Name == Finder.Name {
		to = theFinder
	}
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, callTimeout)
		defer cancel()
	}
	msg, err := n.conn.RequestWithContext(ctx, callSubject(to, m.Interface.Name, m.Name), request)
	if errors.Is(err, nats.ErrNoResponders) {
		err = ErrGone
	}
	var r reply
	if err == nil {
		err = json.Unmarshal(msg.Data, &r)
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

// CallOnce connects to the router in dir just to invoke one method.
func CallOnce[In, Out any](ctx context.Context, dir Dir, m Method[In, Out], in In) (out Out, err error) {
	n, err := Dial(dir)
	if err != nil {
		return out, err
	}
	defer n.Close()
	return Call(ctx, n, m, in)
}
