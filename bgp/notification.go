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

// The codes of RFC 4271, 4486, 8538 and 9384 (Cease), 5492 (capabilities), 6608 (state machine),
// 7313 (route refresh), 9234 (role) and 9687 (send hold timer).
const (
	NotSynchronized Code = 0x0101
	BadLength       Code = 0x0102
	BadType         Code = 0x0103

	MalformedOpen         Code = 0x0200
	UnsupportedVersion    Code = 0x0201
	BadPeerAS             Code = 0x0202
	BadIdentifier         Code = 0x0203
	UnsupportedParameter  Code = 0x0204
	BadHoldTime           Code = 0x0206
	UnsupportedCapability Code = 0x0207
	RoleMismatch          Code = 0x020b

	MalformedUpdate      Code = 0x0301
	UnknownWellKnown     Code = 0x0302
	MissingAttribute     Code = 0x0303
	BadAttributeFlags    Code = 0x0304
	BadAttributeLength   Code = 0x0305
	BadOrigin            Code = 0x0306
	BadNextHop           Code = 0x0308
	BadOptionalAttribute Code = 0x0309
	BadPrefix            Code = 0x030a
	BadPath              Code = 0x030b

	HoldExpired Code = 0x0400

	UnexpectedInOpenSent    Code = 0x0501
	UnexpectedInOpenConfirm Code = 0x0502
	UnexpectedInEstablished Code = 0x0503

	TooManyPrefixes Code = 0x0601
	Shutdown        Code = 0x0602
	Deconfigured    Code = 0x0603
	Reset           Code = 0x0604
	Rejected        Code = 0x0605
	Reconfigured    Code = 0x0606
	Collision       Code = 0x0607
	OutOfResources  Code = 0x0608
	hardReset       Code = 0x0609
	bfdDown         Code = 0x060a

	badRefreshLength Code = 0x0701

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
	UnsupportedParameter:    "unsupported optional parameter",
	UnsupportedCapability:   "unsupported capability",
	RoleMismatch:            "relation mismatch",
	MalformedUpdate:         "malformed update",
	UnknownWellKnown:        "unknown well-known attribute",
	MissingAttribute:        "missing attribute",
	BadAttributeFlags:       "bad attribute flags",
	BadAttributeLength:      "bad attribute length",
	BadOrigin:               "bad origin",
	BadNextHop:              "bad next hop",
	BadOptionalAttribute:    "bad optional attribute",
	BadPrefix:               "bad prefix",
	BadPath:                 "malformed AS path",
	HoldExpired:             "hold timer expired",
	UnexpectedInOpenSent:    "unexpected message before OPEN",
	UnexpectedInOpenConfirm: "unexpected message before KEEPALIVE",
	UnexpectedInEstablished: "unexpected message in an established session",
	TooManyPrefixes:         "too many prefixes",
	Shutdown:                "administrative shutdown",
	Deconfigured:            "neighbor removed",
	Reset:                   "administrative reset",
	Reconfigured:            "configuration changed",
	Rejected:                "connection rejected",
	Collision:               "connection collision",
	OutOfResources:          "out of resources",
	hardReset:               "hard reset",
	bfdDown:                 "BFD session down",
	badRefreshLength:        "bad ROUTE-REFRESH length",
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
	Text string // for the operator; HLP sends it, and BGP only with Shutdown and Reset
	Data string // the bytes that BGP prescribes for the code; HLP does not send them
}

// maxText bounds what a neighbor can put into our logs.
const maxText = 512

// Notify returns a Notification with a formatted text.
func Notify(code Code, format string, args ...any) *Notification {
	return &Notification{Code: code, Text: fmt.Sprintf(format, args...)}
}

// With sets the data, and returns n.
func (n *Notification) With(data ...byte) *Notification {
	n.Data = string(data)
	return n
}

func (n *Notification) Error() string {
	if n.Text == "" {
		return n.Code.String()
	}
	return n.Code.String() + ": " + n.Text
}

// Message encodes the notification as HLP does.
func (n *Notification) Message() Message {
	return Message{TypeNotification, append(binary.BigEndian.AppendUint16(nil, uint16(n.Code)), n.Text...)}
}

// ParseNotification decodes the body of HLP's NOTIFICATION. It cannot fail, since there would be nobody
// left to tell.
func ParseNotification(body []byte) *Notification {
	if len(body) < 2 {
		return &Notification{}
	}
	return &Notification{Code: Code(binary.BigEndian.Uint16(body)), Text: printable(body[2:])}
}

// printable replaces whatever in a neighbor's text would disturb a terminal.
func printable(text []byte) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, string(text[:min(len(text), maxText)]))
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

// IsFault reports whether we closed a connection for what the neighbor sent on it.
func IsFault(why error) bool {
	n, ours := errors.AsType[*Notification](why)
	return ours && (n.Code < HoldExpired || n.Code>>8 == UnexpectedInOpenSent>>8)
}

var errIdle = Notification{Code: Rejected, Text: "the session is idle"}
