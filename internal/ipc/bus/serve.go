package bus

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
)

const (
	// maxResult is half of what a NATS server buffers for a client.
	maxResult = 32 << 20
	// A viewer's requests beyond these are dropped, so that it cannot fill the queue of a busy loop.
	maxViewerRequests = 1024
	maxViewerBytes    = 4 << 10
)

// A handler's serve starts on a request, on the loop, and calls answer when it is done.
type handler struct {
	kind  string
	serve func(sender string, request []byte, answer func(any, error))
}

// Handle serves a method on the node's loop. Call it before Run.
func Handle[In, Out any](n Member, m Callable[In, Out], serve func(In) (Out, error)) {
	HandleFrom(n, m, func(_ string, in In) (Out, error) { return serve(in) })
}

// HandleFrom is Handle for a method that needs to know which user of the bus has called it.
func HandleFrom[In, Out any](n Member, m Callable[In, Out], serve func(sender string, in In) (Out, error)) {
	handle(n, m, func(sender string, in In, answer func(any, error)) { answer(serve(sender, in)) })
}

// HandleAside is Handle for a method that has to wait for something. Each call gets a goroutine.
func HandleAside[In, Out any](n Member, m Callable[In, Out], serve func(context.Context, In) (Out, error)) {
	node := n.busNode()
	handle(n, m, func(_ string, in In, answer func(any, error)) {
		node.helpers.Go(func() { answer(serve(node.life, in)) })
	})
}

func handle[In, Out any](n Member, c Callable[In, Out], serve func(string, In, func(any, error))) {
	m, kind := c.method()
	n.busNode().methods[m.String()] = handler{kind, func(sender string, request []byte, answer func(any, error)) {
		var in In
		if err := json.Unmarshal(request, &in); err != nil && len(request) > 0 {
			answer(nil, fmt.Errorf("bad argument to %v: %w", m, err))
			return
		}
		serve(sender, in, answer)
	}}
}

// admit queues a call, an order or a credit for the loop.
func (n *Node) admit(msg *nats.Msg) {
	kind, sender, member := parseRequest(msg.Subject)
	if sender == Viewer {
		if msg.Size() > maxViewerBytes || n.viewerRequests.Load() >= maxViewerRequests {
			return
		}
		n.viewerRequests.Add(1)
	}
	n.Post(func() {
		if sender == Viewer {
			n.viewerRequests.Add(-1)
		}
		if kind == kindCredit {
			n.serveCredit(sender, member, msg.Data)
		} else {
			n.serveCall(kind, sender, member, msg)
		}
	})
}

func (n *Node) serveCall(kind, sender, name string, msg *nats.Msg) {
	answer := func(result any, err error) { n.answer(msg.Reply, result, err) }
	token, ours := strings.CutPrefix(msg.Reply, subject(kindReply, n.self.Name, sender, ""))
	switch h, known := n.methods[name]; {
	case msg.Reply != "" && (!ours || !isToken(token)): // the caller would have us speak for it
		n.log.Debug().Str("sender", sender).Msg("ignoring a call whose reply would go astray")
	case !known:
		answer(nil, fmt.Errorf("%s has no method %s", n.self.Name, name))
	case h.kind == kindOrder && kind != kindOrder:
		answer(nil, fmt.Errorf("%s changes something, so it must come as an order", name))
	default:
		h.serve(sender, msg.Data, answer)
	}
}

func (n *Node) answer(to string, result any, err error) {
	if to == "" {
		return
	}
	var r reply
	if err == nil {
		r.Result, err = json.Marshal(result)
	}
	if err == nil && len(r.Result) > maxResult {
		r.Result, err = nil, fmt.Errorf("the result is larger than the %d MiB that the bus takes", maxResult>>20)
	}
	if err != nil {
		r.Error = Refusal(err.Error())
	}
	const roomForHeader = 64
	data := must(json.Marshal(r))
	parts := slices.Collect(slices.Chunk(data, max(int(n.conn.MaxPayload())-roomForHeader, roomForHeader)))
	for i, part := range parts {
		msg := &nats.Msg{Subject: to, Data: part}
		if len(parts) > 1 {
			msg.Header = nats.Header{remainingHeader: {strconv.Itoa(len(parts) - 1 - i)}}
		}
		_ = n.conn.PublishMsg(msg) // the caller notices a loss
	}
}
