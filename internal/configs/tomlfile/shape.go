package tomlfile

import (
	"fmt"
	"strings"
)

// The parser recurses into each bracket, and copies the whole path for each key. Without these limits, a
// small file could overflow the stack or take all memory. Our formats need far less.
const (
	maxDepth    = 10
	maxKeyBytes = 64
	maxKeyParts = 6
	// maxEntries counts keys, tables and arrays, each of which takes the parser up to a kilobyte.
	maxEntries = 200_000
)

// checkShape returns the offset of the first place that is beyond those limits.
func checkShape(text string) (at int, err error) {
	var entries, depth, size, dots int // the last two since the last punctuation
	inValue := false
	for ; at < len(text); at++ {
		switch c := text[at]; c {
		case ' ', '\t':
		case '#':
			comment, _, _ := strings.Cut(text[at+1:], "\n")
			at += len(comment)
		case '"', '\'':
			n := quotedLength(text[at:])
			at, size = at+n-1, size+n
		case '[', '{':
			if inValue { // else it heads a table, which counts as its key
				entries++
			}
			depth++
			if depth > maxDepth {
				return at, fmt.Errorf("brackets are nested more than %d deep", maxDepth)
			}
		case '=', ']', '}', ',', '\n':
			if isKey := c == '=' || c == ']' && !inValue; isKey && (size > maxKeyBytes || dots >= maxKeyParts) {
				return at, fmt.Errorf("no key is longer than %d bytes, or has more than %d parts", maxKeyBytes, maxKeyParts)
			} else if isKey && size > 0 {
				entries += 1 + dots
			}
			if entries > maxEntries {
				return at, fmt.Errorf("the file has more than %d keys, tables and arrays, which is the limit", maxEntries)
			} else if c == ']' || c == '}' {
				depth = max(depth-1, 0)
			}
			inValue, size, dots = c == '=' || inValue && (c != '\n' || depth > 0), 0, 0
		case '.':
			dots++
		default:
			size++
		}
	}
	return 0, nil
}

// quotedLength measures the string that starts s, with its quotes.
func quotedLength(s string) int {
	quote := s[:1]
	if triple := strings.Repeat(quote, 3); strings.HasPrefix(s, triple) {
		quote = triple
	}
	for i := len(quote); i < len(s); i++ {
		switch {
		case s[i] == '\\' && s[0] == '"':
			i++
		case strings.HasPrefix(s[i:], quote) && len(quote) == 1:
			return i + 1
		case strings.HasPrefix(s[i:], quote):
			return len(s) - len(strings.TrimLeft(s[i:], s[:1])) // quotes just before the last three are content
		case s[i] == '\n' && len(quote) == 1:
			return i // the parser will stop here
		}
	}
	return len(s)
}
