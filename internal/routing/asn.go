package routing

import (
	"fmt"
	"strconv"
	"strings"
)

// An ASN is the number of an autonomous system. Zero is reserved (RFC 7607).
type ASN uint32

// ParseASN reads "64500", "AS64500" or the dotted form of RFC 5396, where "1.10" is 65546.
func ParseASN(s string) (ASN, error) {
	digits := strings.TrimSpace(s)
	if len(digits) > 2 && strings.EqualFold(digits[:2], "AS") {
		digits = strings.TrimSpace(digits[2:])
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if high, low, dotted := strings.Cut(digits, "."); dotted {
		var h uint64
		h, err = strconv.ParseUint(high, 10, 16)
		if err == nil {
			n, err = strconv.ParseUint(low, 10, 16)
		}
		n |= h << 16
	}
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not an AS number (1 to 4294967295, as in 64500, AS64500 or 1.10)", s)
	}
	return ASN(n), nil
}

func (a ASN) String() string { return "AS" + strconv.FormatUint(uint64(a), 10) }
