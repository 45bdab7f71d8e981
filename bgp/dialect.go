package bgp

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"
)

// A Dialect settles where the two protocols differ in what they share: how long a message may be,
// and what follows the code in a NOTIFICATION.
type Dialect uint8

const (
	// HLP has messages of up to MaxSize, and a free text in each NOTIFICATION.
	HLP Dialect = iota
	// BGP4 keeps to RFC 4271.
	BGP4
)

// leastBody is the shortest body of each of BGP's messages.
var leastBody = [...]int{TypeOpen: 10, TypeUpdate: 4, TypeNotification: 2, TypeKeepalive: 0, TypeRouteRefresh: 4}

// maxCommunication is the longest text that goes with a shutdown or a reset (RFC 9003).
const maxCommunication = 255

// NewReader returns a Reader of r.
func (d Dialect) NewReader(r io.Reader) *Reader { return &Reader{r, d, &readAhead{}} }

func (d Dialect) checkHeader(kind Type, size int) *Notification {
	least, most := HeaderSize, MaxSize
	if d == BGP4 {
		if kind < TypeOpen || kind > TypeRouteRefresh {
			return Notify(BadType, "BGP has no message of type %d", kind).With(byte(kind))
		}
		least, most = HeaderSize+leastBody[kind], MaxBGP4Size
	}
	if size < least || size > most || kind == TypeKeepalive && size != HeaderSize {
		return Notify(BadLength, "a message of type %d cannot be %d bytes long", kind, size).With(byte(size>>8), byte(size))
	}
	return nil
}

// Message encodes a notification.
func (d Dialect) Message(n *Notification) Message {
	if d == HLP {
		return n.Message()
	}
	body := binary.BigEndian.AppendUint16(nil, uint16(n.Code))
	if (n.Code == Shutdown || n.Code == Reset) && n.Text != "" {
		text := strings.ToValidUTF8(n.Text[:min(len(n.Text), maxCommunication)], "") // the cut may split a character
		return Message{TypeNotification, append(append(body, byte(len(text))), text...)}
	}
	return Message{TypeNotification, append(body, n.Data[:min(len(n.Data), MaxBGP4Size-HeaderSize-len(body))]...)}
}

// ParseNotification decodes the body of a NOTIFICATION. BGP's data is put into words as the text.
func (d Dialect) ParseNotification(body []byte) *Notification {
	if d == HLP || len(body) < 2 {
		return ParseNotification(body)
	}
	code, data := Code(binary.BigEndian.Uint16(body)), body[2:]
	return &Notification{code, describe(code, data), string(data)}
}

func describe(code Code, data []byte) string {
	be := binary.BigEndian
	switch size := len(data); {
	case size == 0:
		return ""
	case (code == Shutdown || code == Reset) && int(data[0]) < size:
		return printable(data[1:][:data[0]])
	case code == hardReset && size >= 2 && Code(be.Uint16(data)) != hardReset:
		return BGP4.ParseNotification(data).Error()
	case code == TooManyPrefixes && size == 7:
		return fmt.Sprintf("the limit for %s is %d", familyName(be.Uint16(data), data[2]), be.Uint32(data[3:]))
	case code == OutOfResources && printable(data) == string(data):
		return string(data)
	case code == BadLength && size == 2:
		return fmt.Sprintf("%d bytes", be.Uint16(data))
	case code == UnsupportedVersion && size == 2:
		return fmt.Sprintf("it speaks version %d", be.Uint16(data))
	case code == UnsupportedCapability:
		return fmt.Sprintf("capability %d (%.32x)", data[0], data)
	case code == MissingAttribute && size == 1:
		return fmt.Sprintf("attribute %d", data[0])
	case (code == BadType || code>>8 == UnexpectedInOpenSent>>8) && size == 1:
		return fmt.Sprintf("message of type %d", data[0])
	case code > MalformedUpdate && code <= BadOptionalAttribute && size >= 3:
		return fmt.Sprintf("attribute %d (%.32x)", data[1], data)
	}
	return fmt.Sprintf("data %.32x", data)
}

func familyName(afi uint16, safi byte) string {
	if safi == 1 && (afi == 1 || afi == 2) {
		return [...]string{1: "IPv4", 2: "IPv6"}[afi]
	}
	return fmt.Sprintf("AFI %d, SAFI %d", afi, safi)
}
