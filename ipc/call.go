package ipc

import (
	"context"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
)

// A Method is a call with a JSON argument and result. It must change nothing, since every user may call it.
type Method[In, Out any] = bus.Method[In, Out]

// An Order is a method that changes something. Only the operator may give it, unless [Permissions] says otherwise.
type Order[In, Out any] = bus.Order[In, Out]

// A Callable is a Method or an Order.
type Callable[In, Out any] = bus.Callable[In, Out]

// A Refusal is an error that the called process returned.
type Refusal = bus.Refusal

// None is the argument or result of a method that has none.
type None = bus.None

// ErrGone says that nobody is listening: the instance that was called has left the bus.
var ErrGone = bus.ErrGone

// Call invokes a method on whichever instance offers its interface. It blocks, so keep it off the loop.
func Call[In, Out any](ctx context.Context, n *Node, c Callable[In, Out], in In) (out Out, err error) {
	return bus.Call(ctx, n, c, in)
}

// CallInstance invokes a method on one instance.
func CallInstance[In, Out any](ctx context.Context, n *Node, to Instance, c Callable[In, Out], in In) (out Out, err error) {
	return bus.CallInstance(ctx, n, to, c, in)
}

// CallOnce connects to the router in dir, as the operator, just to invoke one method.
func CallOnce[In, Out any](ctx context.Context, dir Dir, c Callable[In, Out], in In) (out Out, err error) {
	return proc.CallOnce(ctx, dir, c, in)
}

// Handle serves a method on the node's loop. Call it before Run.
func Handle[In, Out any](n *Node, m Callable[In, Out], serve func(In) (Out, error)) {
	bus.Handle(n, m, serve)
}

// HandleFrom is Handle for a method that needs to know which user of the bus has called it.
func HandleFrom[In, Out any](n *Node, m Callable[In, Out], serve func(sender string, in In) (Out, error)) {
	bus.HandleFrom(n, m, serve)
}

// HandleAside is Handle for a method that has to wait for something. Each call gets a goroutine.
func HandleAside[In, Out any](n *Node, m Callable[In, Out], serve func(context.Context, In) (Out, error)) {
	bus.HandleAside(n, m, serve)
}
