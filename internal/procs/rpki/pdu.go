package rpki

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/rtr"

	"hlpr/hlp"
	"hlpr/rpki"
)

// GoBGP's package knows version 0 (RFC 6810). These are from version 1 (RFC 8210), and 2 (draft-ietf-sidrops-8210bis).
const (
	newestVersion = 2

	typeRouterKey = 9
	typeASPA      = 11

	codeUnexpectedVersion = 8

	endOfDataLength = 24
	longestPDU      = 1<<16 - 1
)

type timers struct{ refresh, retry, expire time.Duration }

// The bounds and defaults of RFC 8210, section 6.
var (
	shortest = timers{time.Second, time.Second, 10 * time.Minute}
	usual    = timers{time.Hour, 10 * time.Minute, 2 * time.Hour}
	longest  = timers{24 * time.Hour, 2 * time.Hour, 48 * time.Hour}
)

// A violation is a fault of the server's, which it is told of.
type violation struct {
	code uint16
	text string
}

func (v violation) Error() string { return "the server breaks the RTR protocol: " + v.text }

func corrupt(format string, args ...any) error {
	return violation{rtr.CORRUPT_DATA, fmt.Sprintf(format, args...)}
}

// A pdu is a whole message, of a length that suits its type.
type pdu []byte

func (p pdu) version() uint8     { return p[0] }
func (p pdu) kind() uint8        { return p[1] }
func (p pdu) session() uint16    { return binary.BigEndian.Uint16(p[2:]) } // or an error's code
func (p pdu) word(at int) uint32 { return binary.BigEndian.Uint32(p[at:]) }
func (p pdu) serial() uint32     { return p.word(8) }

func newPDU(version, kind uint8, session uint16, words ...uint32) pdu {
	p := binary.BigEndian.AppendUint16([]byte{version, kind}, session)
	for _, w := range append([]uint32{uint32(rtr.RTR_MIN_LEN + 4*len(words))}, words...) {
		p = binary.BigEndian.AppendUint32(p, w)
	}
	return p
}

// readPDU returns the next message, which is good until the next read. The reader must have room for the longest.
func readPDU(r *bufio.Reader) (pdu, error) {
	header, err := r.Peek(rtr.RTR_MIN_LEN)
	if err != nil {
		return nil, err
	}
	if err := pdu(header).checkHeader(); err != nil {
		return nil, err
	}
	p, err := r.Peek(int(pdu(header).word(4)))
	if errors.Is(err, io.EOF) {
		return nil, io.ErrUnexpectedEOF
	} else if err == nil {
		_, err = r.Discard(len(p))
	}
	return p, err
}

func (p pdu) checkHeader() error {
	length, fits := p.word(4), false
	switch kind := p.kind(); {
	case kind == rtr.RTR_CACHE_RESPONSE, kind == rtr.RTR_CACHE_RESET:
		fits = length == rtr.RTR_MIN_LEN
	case kind == rtr.RTR_SERIAL_NOTIFY, kind == rtr.RTR_END_OF_DATA && p.version() == 0:
		fits = length == rtr.RTR_SERIAL_NOTIFY_LEN
	case kind == rtr.RTR_END_OF_DATA:
		fits = length == endOfDataLength
	case kind == rtr.RTR_IPV4_PREFIX:
		fits = length == rtr.RTR_IPV4_PREFIX_LEN
	case kind == rtr.RTR_IPV6_PREFIX:
		fits = length == rtr.RTR_IPV6_PREFIX_LEN
	case kind == rtr.RTR_ERROR_REPORT, kind == typeRouterKey:
		fits = length >= rtr.RTR_MIN_LEN
	case kind == typeASPA && p.version() >= 2:
		fits = length >= 12 && length%4 == 0
	default:
		return violation{rtr.UNSUPPORTED_PDU_TYPE, fmt.Sprintf("version %d has no PDU of type %d for a router", p.version(), kind)}
	}
	if !fits || length > longestPDU {
		return corrupt("a PDU of type %d cannot have %d bytes", p.kind(), length)
	}
	return nil
}

func (p pdu) vrp() (v rpki.VRP, announced bool, err error) {
	var m rtr.RTRIPPrefix
	err = m.DecodeFromBytes(p)
	if err == nil {
		v = rpki.VRP{Prefix: netip.PrefixFrom(m.Prefix, int(m.PrefixLen)), MaxLength: m.MaxLen, ASN: hlp.ASN(m.AS)}
		err = v.Check()
	}
	if err != nil {
		return v, false, corrupt("%v", err)
	}
	return v, m.Flags&rtr.ANNOUNCEMENT != 0, nil
}

type aspa struct {
	customer  hlp.ASN
	providers []hlp.ASN
	announced bool
	// byFamily says that it has the layout of the draft's revision 10, as from StayRTR 0.5, with a record for each family.
	byFamily bool
}

// aspa tells the two layouts apart by the header: the later has its flags there, and no providers in a withdrawal.
func (p pdu) aspa() (a aspa, err error) {
	flags, from := p[2], 8
	a.byFamily = flags == 0 && len(p) > 12
	if a.byFamily {
		flags, from = p[8], 12
		if len(p) != 16+4*int(binary.BigEndian.Uint16(p[10:])) {
			return a, corrupt("an ASPA PDU's count of providers does not match its length")
		}
	}
	a.customer, a.announced = hlp.ASN(p.word(from)), flags&rtr.ANNOUNCEMENT != 0
	for at := from + 4; at < len(p); at += 4 {
		a.providers = append(a.providers, hlp.ASN(p.word(at)))
	}
	return a, nil
}

// timers reads an End of Data.
func (p pdu) timers() timers {
	if len(p) < endOfDataLength {
		return usual
	}
	seconds := func(at int, low, high time.Duration) time.Duration {
		return min(max(time.Duration(p.word(at))*time.Second, low), high)
	}
	return timers{
		seconds(12, shortest.refresh, longest.refresh), seconds(16, shortest.retry, longest.retry), seconds(20, shortest.expire, longest.expire),
	}
}

// report reads an Error Report.
func (p pdu) report() error {
	if p.session() == rtr.NO_DATA_AVAILABLE {
		return fmt.Errorf("the server has no data yet (error %d)", p.session())
	}
	var m rtr.RTRErrorReport
	_ = m.DecodeFromBytes(p) // a faulty report has no text, and must not be answered
	return fmt.Errorf("the server reports error %d: %.200q", p.session(), m.Text)
}
