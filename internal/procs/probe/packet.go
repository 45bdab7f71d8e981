package probe

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	echoRequest4, echoReply4 = 8, 0
	echoRequest6, echoReply6 = 128, 129

	hopLimit = 64
	echoSize = 16

	leastHeaderWords = 5 // of IPv4
)

// A tag is what a reply repeats of its request: the identifier, the sequence number, and a payload.
// The payload is random, so that neither a late reply nor a stranger's passes for the one that is awaited.
type tag struct {
	id, sequence uint16
	nonce        uint64
}

func (t tag) message(kind byte) []byte {
	be := binary.BigEndian
	return be.AppendUint64(be.AppendUint16(be.AppendUint16([]byte{kind, 0, 0, 0}, t.id), t.sequence), t.nonce)
}

// request returns an echo request with its IP header.
func request(from, to netip.Addr, t tag) []byte {
	addresses := slices.Concat(from.AsSlice(), to.AsSlice())
	if to.Is4() {
		icmp := t.message(echoRequest4)
		binary.BigEndian.PutUint16(icmp[2:], checksum(icmp))
		// The kernel fills in the length, the identification and the header's checksum.
		return slices.Concat([]byte{4<<4 | 5, 0, 0, 0, 0, 0, 0, 0, hopLimit, unix.IPPROTO_ICMP, 0, 0}, addresses, icmp)
	}
	icmp := t.message(echoRequest6)
	binary.BigEndian.PutUint16(icmp[2:], checksum(slices.Concat(addresses, []byte{0, echoSize, 0, unix.IPPROTO_ICMPV6}, icmp)))
	return slices.Concat([]byte{6 << 4, 0, 0, 0, 0, echoSize, unix.IPPROTO_ICMPV6, hopLimit}, addresses, icmp)
}

// checksum is that of RFC 1071, for an even number of bytes.
func checksum(data []byte) uint16 {
	var sum uint32
	for word := range slices.Chunk(data, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// parseReply reads what a raw socket delivers, which includes the IP header only in IPv4.
func parseReply(packet []byte, is4 bool) (t tag, ok bool) {
	kind := byte(echoReply6)
	if is4 {
		if len(packet) == 0 || packet[0]&0xf < leastHeaderWords {
			return t, false
		}
		kind, packet = echoReply4, packet[min(4*int(packet[0]&0xf), len(packet)):]
	}
	if len(packet) != echoSize || packet[0] != kind {
		return t, false
	}
	be := binary.BigEndian
	return tag{be.Uint16(packet[4:]), be.Uint16(packet[6:]), be.Uint64(packet[8:])}, true
}
