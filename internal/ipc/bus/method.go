package bus

import "encoding/json"

// A Method is a call with a JSON argument and result. It must change nothing, since every user may call it.
type Method[In, Out any] struct {
	Interface Interface
	Name      string
}

// An Order is a method that changes something. Only the operator may give it, unless [Permissions] says otherwise.
type Order[In, Out any] Method[In, Out]

// A Callable is a Method or an Order.
type Callable[In, Out any] interface {
	method() (m Method[In, Out], kind string)
}

func (m Method[In, Out]) String() string { return m.Interface.Name + "." + m.Name }
func (o Order[In, Out]) String() string  { return Method[In, Out](o).String() }

//nolint:unused // it implements Callable
func (m Method[In, Out]) method() (Method[In, Out], string) { return m, kindCall }

//nolint:unused // likewise
func (o Order[In, Out]) method() (Method[In, Out], string) { return Method[In, Out](o), kindOrder }

// A Refusal is an error that the called process returned.
type Refusal string

func (r Refusal) Error() string { return string(r) }

type reply struct {
	Result json.RawMessage `json:"result,omitempty"`
	Error  Refusal         `json:"error,omitempty"`
}

// remainingHeader is on each part of a reply that takes several messages, and counts the parts after it.
const remainingHeader = "Remaining"
