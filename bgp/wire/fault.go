package wire

import (
	"errors"
	"fmt"

	"hlpr/bgp"
)

// A penalty is what a fault in an UPDATE costs (RFC 7606, section 2). Of several, the heaviest applies.
type penalty uint8

const (
	discard penalty = iota + 1
	withdraw
	reset
)

// Every Update.Fault wraps one of these.
var (
	ErrDiscarded = errors.New("part of an UPDATE was discarded")
	ErrWithdrawn = errors.New("the routes of an UPDATE are treated as withdrawn")
)

// A verdict is the first of the heaviest faults in one message.
type verdict struct {
	penalty penalty
	why     *bgp.Notification // to send, should it come to a reset
}

func (v *verdict) blame(p penalty, code bgp.Code, data []byte, format string, args ...any) {
	if p > v.penalty {
		v.penalty, v.why = p, bgp.Notify(code, format, args...).With(data...)
	}
}

// fault does not wrap the notification, since none is sent.
func (v *verdict) fault() error {
	switch v.penalty {
	case 0:
		return nil
	case discard:
		return fmt.Errorf("%w: %s", ErrDiscarded, v.why.Text)
	}
	return fmt.Errorf("%w: %s", ErrWithdrawn, v.why.Text)
}
