package policy

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// A PrefixRange is the prefixes within one, of some lengths.
type PrefixRange struct {
	Within            netip.Prefix
	Shortest, Longest int
}

// Exactly returns the range that holds only p.
func Exactly(p netip.Prefix) PrefixRange { return PrefixRange{p, p.Bits(), p.Bits()} }

// Contains reports whether p is in the range.
func (r PrefixRange) Contains(p netip.Prefix) bool {
	return p.Bits() >= r.Shortest && p.Bits() <= r.Longest && r.Within.Contains(p.Addr())
}

func (r PrefixRange) String() string {
	switch {
	case r == Exactly(r.Within):
		return r.Within.String()
	case r.Shortest == r.Within.Bits() && r.Longest == r.Within.Addr().BitLen():
		return r.Within.String() + "+"
	}
	return fmt.Sprintf("%v{%d,%d}", r.Within, r.Shortest, r.Longest)
}

// MarshalText returns a prefix alone, with "+" for all within it too, or with its lengths as in "{25,32}".
func (r PrefixRange) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (r *PrefixRange) UnmarshalText(text []byte) error {
	prefix, lengths, bounded := strings.Cut(strings.ReplaceAll(string(text), " ", ""), "{")
	prefix, open := strings.CutSuffix(prefix, "+")
	p, err := netip.ParsePrefix(prefix)
	if err != nil || open && bounded {
		return fmt.Errorf("%q is not a prefix or a range, such as 198.18.0.0/15, 198.18.0.0/15+ or 198.18.0.0/15{25,32}", text)
	} else if p != p.Masked() {
		return fmt.Errorf("%v has bits set beyond its length; did you mean %v?", p, p.Masked())
	}
	*r = Exactly(p)
	if open {
		r.Longest = p.Addr().BitLen()
	}
	if bounded {
		shortest, longest, _ := strings.Cut(lengths, ",")
		longest, closed := strings.CutSuffix(longest, "}")
		r.Shortest, err = strconv.Atoi(shortest)
		r.Longest, _ = strconv.Atoi(longest)
		if err != nil || !closed || r.Shortest < p.Bits() || r.Longest < r.Shortest || r.Longest > p.Addr().BitLen() {
			return fmt.Errorf("%q needs two lengths from %d to %d, the shorter first", text, p.Bits(), p.Addr().BitLen())
		}
	}
	return nil
}
