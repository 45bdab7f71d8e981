// Package wire encodes and decodes HLP's messages, as docs/protocol.md specifies them. The header,
// KEEPALIVE and NOTIFICATION are BGP's. Every decoding error is a *bgp.Notification, ready to be sent.
//
// The package imports hlp and bgp, and does no I/O.
package wire

import (
	"encoding/binary"
	"fmt"

	"hlpr/bgp"
)

const (
	// Version is the version of the protocol.
	Version = 1
	// Port is HLP's TCP port.
	Port = 7179
)

// HLP's own message types. The FPV takes the place of BGP's UPDATE.
const (
	typeFPV            = bgp.TypeUpdate
	typeLSA   bgp.Type = 16
	typeMap   bgp.Type = 17
	typeTerms bgp.Type = 18
	typeEnd   bgp.Type = 19
	typeGroup bgp.Type = 20
)

// A message body is a run of sections: a kind, a two-byte length and a value.
type kind uint8

const (
	sectionHeader = 3
	maxBody       = bgp.MaxSize - bgp.HeaderSize
	maxSection    = maxBody - sectionHeader - maxSubject

	// A receiver skips a section that it does not know, unless its kind has this bit.
	critical kind = 0x80
)

var be = binary.BigEndian

func appendSection(b []byte, k kind, value []byte) []byte {
	return append(be.AppendUint16(append(b, byte(k)), uint16(len(value))), value...)
}

// A cursor reads fields. After the first error it yields zeros, so that a decoder can check once.
type cursor struct {
	rest []byte
	err  error
}

func (c *cursor) fail(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf(format, args...)
	}
	c.rest = nil
}

func (c *cursor) more() bool { return len(c.rest) > 0 }

func (c *cursor) bytes(n int) []byte {
	if len(c.rest) < n {
		c.fail("a field of %d bytes is cut short after %d", n, len(c.rest))
		return make([]byte, n)
	}
	b := c.rest[:n]
	c.rest = c.rest[n:]
	return b
}

func (c *cursor) uint8() uint8   { return c.bytes(1)[0] }
func (c *cursor) uint16() uint16 { return be.Uint16(c.bytes(2)) }
func (c *cursor) uint32() uint32 { return be.Uint32(c.bytes(4)) }
func (c *cursor) uint64() uint64 { return be.Uint64(c.bytes(8)) }

// sections reads to the end. The visitor must use up the value of each kind that it knows.
func (c *cursor) sections(visit func(k kind, value *cursor) (known bool)) {
	var value cursor
	for c.more() {
		k := kind(c.uint8())
		value = (cursor{rest: c.bytes(int(c.uint16()))})
		if c.err != nil {
			return
		}
		switch known := visit(k, &value); {
		case value.err != nil:
			c.fail("section %d: %w", k, value.err)
		case known && value.more():
			c.fail("section %d has %d bytes too many", k, len(value.rest))
		case !known && k&critical != 0:
			c.fail("section %d is critical, and unknown to this router", k)
		}
	}
}

// extensions reads sections of which this version knows none.
func (c *cursor) extensions() { c.sections(func(kind, *cursor) bool { return false }) }

// A packer fills messages with sections.
type packer struct {
	out     []byte
	subject Subject
	kind    bgp.Type
	body    []byte
}

// begin starts a message of another type.
func (p *packer) begin(kind bgp.Type) *packer {
	p.flush()
	p.kind = kind
	return p
}

func (p *packer) section(k kind, value []byte) {
	if len(p.body)+sectionHeader+len(value) > maxBody {
		p.flush()
	}
	if len(p.body) == 0 {
		p.body = p.subject.append(p.body)
	}
	p.body = appendSection(p.body, k, value)
}

// list packs items of one size behind a common head, in as many sections as they need.
func (p *packer) list(k kind, head, items []byte, itemSize int) {
	room := (maxSection - len(head)) / itemSize * itemSize
	for len(items) > 0 {
		n := min(room, len(items))
		p.section(k, append(head[:len(head):len(head)], items[:n]...))
		items = items[n:]
	}
}

func (p *packer) flush() []byte {
	if len(p.body) > 0 {
		p.out = bgp.Message{Type: p.kind, Body: p.body}.Append(p.out)
		p.body = p.body[:0]
	}
	return p.out
}
