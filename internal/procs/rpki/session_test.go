package rpki

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/pkg/packet/rtr"
)

func begin(version uint8) pdu { return newPDU(version, rtr.RTR_CACHE_RESPONSE, 7) }
func end(serial uint32) pdu   { return newPDU(2, rtr.RTR_END_OF_DATA, 7, serial, 0, 5, 1<<31) }

// prefix announces or withdraws 198.18.0.0/24.
func prefix(version uint8, flags, asn uint32) pdu {
	return newPDU(version, rtr.RTR_IPV4_PREFIX, 0, flags<<24|24<<16|24<<8, 198<<24|18<<16, asn)
}

// transcript lists the router's queries, and what it makes of the server's bytes.
func transcript(server []byte) string {
	s := &session{version: newestVersion, in: bufio.NewReaderSize(bytes.NewReader(server), longestPDU)}
	var out strings.Builder
	for {
		fmt.Fprintf(&out, "%x ", []byte(s.query()))
		u, err := s.response()
		if errors.Is(err, errStartOver) {
			continue
		} else if err != nil {
			return out.String() + err.Error()
		}
		fmt.Fprint(&out, "+", slices.Collect(u.VRPs.All()), " -", slices.Collect(u.withdrawn.All()), " ", s.timers, " ")
		for customer, providers := range u.ASPAs {
			fmt.Fprint(&out, customer, providers.ASes(), " ")
		}
	}
}

const askAll = "0202000000000008 "

var dialogues = map[string]struct {
	server []pdu
	want   string
}{
	"changes follow the whole": {
		[]pdu{begin(2), prefix(2, 1, 1), end(4), newPDU(2, rtr.RTR_SERIAL_NOTIFY, 7, 5), begin(2), prefix(2, 0, 1), prefix(2, 1, 2), end(5)},
		"020100070000000c00000004 +[{198.18.0.0/24 24 AS2}] -[{198.18.0.0/24 24 AS1}]",
	},
	"timers are kept in bounds":     {[]pdu{begin(2), end(1)}, fmt.Sprint(timers{shortest.refresh, 5 * shortest.retry, longest.expire})},
	"nothing counts before the end": {[]pdu{begin(2), prefix(2, 1, 1)}, askAll + "EOF"},
	"a cache reset asks for all":    {[]pdu{begin(2), end(1), newPDU(2, rtr.RTR_CACHE_RESET, 0)}, "00000001 " + askAll},
	"the server lowers the version": {[]pdu{begin(0), newPDU(0, rtr.RTR_END_OF_DATA, 7, 3)}, "000100070000000c00000003"},
	"the server refuses the version": {
		[]pdu{newPDU(1, rtr.RTR_ERROR_REPORT, rtr.UNSUPPORTED_PROTOCOL_VERSION, 0, 0)}, errVersion.Error(),
	},
	"an ASPA record is replaced": {
		[]pdu{begin(2), newPDU(2, typeASPA, 1<<8, 1, 2), end(1), begin(2), newPDU(2, typeASPA, 1<<8, 1, 3), end(2)}, " AS1 [AS3] ",
	},
	"the version cannot change": {[]pdu{begin(2), prefix(1, 1, 1)}, "version 1 in a session of version 2"},
	"the session cannot change": {[]pdu{begin(2), end(1), newPDU(2, rtr.RTR_CACHE_RESPONSE, 8)}, "from 7 to 8"},
	"data needs a response":     {[]pdu{prefix(2, 1, 1)}, "out of place"},
	"a length is bounded":       {[]pdu{{2, typeRouterKey, 0, 0, 255, 0, 0, 0}}, "cannot have 4278190080 bytes"},
}

func TestASessionFollowsRTR(t *testing.T) {
	for name, d := range dialogues {
		if got := transcript(slices.Concat(d.server...)); !strings.Contains(got, d.want) {
			t.Errorf("%s: got %s\nwant %s", name, got, d.want)
		}
	}
}

func FuzzSession(f *testing.F) {
	for _, d := range dialogues {
		f.Add([]byte(slices.Concat(d.server...)))
	}
	f.Fuzz(func(t *testing.T, server []byte) {
		if got := transcript(server); strings.Contains(got, "{invalid Prefix") {
			t.Fatal(got)
		}
	})
}
