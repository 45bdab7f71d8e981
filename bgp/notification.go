package bgp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// A Code is the error code of a NOTIFICATION in its high byte, and the subcode in its low byte.
type Code uint16

// The codes of RFC 4271, 4486 (Cease), 6608 (state machine), 9234 (role) and 9687 (send hold timer).
const (
	NotSynchronized Code = 0x0101
	BadLength       Code = 0x0102
	BadType         Code = 0x0103

	MalformedOpen      Code = 0x0200
	UnsupportedVersion Code = 0x0201
	BadPeerAS          Code = 0x0202
	BadIdentifier      Code = 0x0203
	BadHoldTime        Code = 0x0206
	RoleMismatch       Code = 0x020b

	MalformedUpdate Code = 0x0301
	HoldExpired     Code = 0x0400

	UnexpectedInOpenSent    Code = 0x0501
	UnexpectedInOpenConfirm Code = 0x0502
	UnexpectedInEstablished Code = 0x0503

	Shutdown     Code = 0x0602
	Deconfigured Code = 0x0603
	Reset        Code = 0x0604
	Rejected     Code = 0x0605
	Reconfigured Code = 0x0606
	Collision    Code = 0x0607

	SendHoldExpired Code = 0x0800
)

var codeNames = map[Code]string{
	NotSynchronized:         "connection not synchronized",
	BadLength:               "bad message length",
	BadType:                 "bad message type",
	MalformedOpen:           "malformed OPEN",
	UnsupportedVersion:      "unsupported version",
	BadPeerAS:               "wrong AS number",
	BadIdentifier:           "bad router ID",
	BadHoldTime:             "unacceptable hold time",
	RoleMismatch:            "relation mismatch",
	MalformedUpdate:         "malformed update",
	HoldExpired:             "hold timer expired",
	UnexpectedInOpenSent:    "unexpected message before OPEN",
	UnexpectedInOpenConfirm: "unexpected message before KEEPALIVE",
	UnexpectedInEstablished: "unexpected message in an established session",
	Shutdown:                "administrative shutdown",
	Deconfigured:            "neighbor removed",
	Reset:                   "administrative reset",
	Reconfigured:            "configuration changed",
	Rejected:                "connection rejected",
	Collision:               "connection collision",
	SendHoldExpired:         "send hold timer expired",
}

func (c Code) String() string {
	if name, known := codeNames[c]; known {
		return name
	}
	return fmt.Sprintf("error %d/%d", c>>8, c&0xff)
}

// A Notification is the message that ends a connection and says why.
type Notification struct {
	Code Code
	Text string // for the operator at either end
}

// maxText bounds what a neighbor can put into our logs.
const maxText = 512

// Notify returns a Notification with a formatted text.
func Notify(code Code, format string, args ...any) *Notification {
	return &Notification{code, fmt.Sprintf(format, args...)}
}

func (n *Notification) Error() string {
	if n.Text == "" {
		return n.Code.String()
	}
	return n.Code.String() + ": " + n.Text
}

// Message encodes the notification.
func (n *Notification) Message() Message {
	return Message{TypeNotification, append(binary.BigEndian.AppendUint16(nil, uint16(n.Code)), n.Text...)}
}

// ParseNotification decodes the body of a NOTIFICATION. It cannot fail, since there would be nobody
// left to tell. Whatever in the text would disturb a terminal is replaced.
func ParseNotification(body []byte) *Notification {
	if len(body) < 2 {
		return &Notification{}
	}
	text := strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, string(body[2:min(len(body), 2+maxText)]))
	return &Notification{Code(binary.BigEndian.Uint16(body)), text}
}

// A NeighborError is a NOTIFICATION that the neighbor sent.
type NeighborError struct{ Notification Notification }

func (e *NeighborError) Error() string { return fmt.Sprintf("the neighbor says: %v", &e.Notification) }

// notificationIn returns the NOTIFICATION, sent or received, that closed a connection; nil if none did.
func notificationIn(why error) *Notification {
	if theirs, ok := errors.AsType[*NeighborError](why); ok {
		return &theirs.Notification
	}
	ours, _ := errors.AsType[*Notification](why)
	return ours
}

// IsRoutine reports whether a connection was closed in the ordinary course of bringing up a session.
func IsRoutine(why error) bool {
	n := notificationIn(why)
	return n != nil && (n.Code == Collision || *n == errIdle)
}

// IsDeliberate reports whether either end chose to close a connection, rather than lost the other.
func IsDeliberate(why error) bool {
	n := notificationIn(why)
	return n != nil && n.Code != HoldExpired
}

var errIdle = Notification{Rejected, "the session is idle"}
