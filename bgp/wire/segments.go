package wire

import (
	"errors"
	"math"

	"hlpr/internal/routing"
)

// An AS path on the wire, and packed, is a list of segments: a type, a count, and that many ASes.
const (
	segmentSet            = 1
	segmentSequence       = 2
	segmentConfedSequence = 3
	segmentConfedSet      = 4

	maxSegment = math.MaxUint8
)

// A pathPacker adds a path to b in its one packed form, where a sequence follows another only if that is full.
type pathPacker struct {
	b    []byte
	last int // where the latest segment starts; zero if there is none, since b has a head
}

// add appends the AS at the given index of its segment.
func (p *pathPacker) add(segment byte, index int, asn routing.ASN) {
	if p.last == 0 || p.b[p.last] != segment || p.b[p.last+1] == maxSegment || segment == segmentSet && index == 0 {
		p.last, p.b = len(p.b), append(p.b, segment, 0)
	}
	p.b[p.last+1]++
	p.b = be.AppendUint32(p.b, uint32(asn))
}

// addWire appends the first hops of a path that checkPath has passed. A set is one hop.
func (p *pathPacker) addWire(b []byte, width, hops int) {
	for ; len(b) > 0 && hops > 0; b = b[2+width*int(b[1]):] {
		count := int(b[1])
		switch b[0] {
		case segmentSet:
			hops--
		case segmentSequence:
			count = min(count, hops)
			hops -= count
		default:
			continue
		}
		for i := range count {
			p.add(b[0], i, readASN(b[2+width*i:], width))
		}
	}
}

func readASN(b []byte, width int) routing.ASN {
	if width == 2 {
		return routing.ASN(be.Uint16(b))
	}
	return routing.ASN(be.Uint32(b))
}

var (
	errSegmentLength = errors.New("has a segment that is empty or cut short")
	errSegmentType   = errors.New("has a segment of an unknown type")
	errConfederation = errors.New("has a segment of a confederation, and we are in none")
	errASZero        = errors.New("holds AS 0")
)

// checkPath returns the length of a path whose ASes have the given width. Segments of a confederation
// are an error, except in AS4_PATH, where they are left out (RFC 6793, section 6).
func checkPath(b []byte, width int, k kind) (hops int, err error) {
	for len(b) > 0 {
		if len(b) < 2 || b[1] == 0 || len(b) < 2+width*int(b[1]) {
			return 0, errSegmentLength
		}
		switch b[0] {
		case segmentSet:
			hops++
		case segmentSequence:
			hops += int(b[1])
		case segmentConfedSequence, segmentConfedSet:
			if k != kindPath4 {
				return 0, errConfederation
			}
		default:
			return 0, errSegmentType
		}
		end := 2 + width*int(b[1])
		for at := 2; at < end; at += width {
			if readASN(b[at:], width) == 0 {
				return 0, errASZero
			}
		}
		b = b[end:]
	}
	return hops, nil
}

// cutSegment splits the first segment off a packed path.
func cutSegment(path string) (set bool, ases, rest string) {
	end := 2 + 4*int(path[1])
	return path[0] == segmentSet, path[2:end], path[end:]
}
