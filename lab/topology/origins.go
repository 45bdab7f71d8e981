package topology

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hlpr/hlp"
	"hlpr/internal/system/inputfile"
	"hlpr/internal/system/textfile"
)

// Today's table has a million prefixes, and its largest AS set a few dozen members.
const (
	maxPrefixes = 4_000_000
	maxOrigins  = 1000
)

// Origins maps each prefix to the ASes that originate it.
type Origins map[netip.Prefix][]hlp.ASN

// LoadOrigins reads a CAIDA pfx2as file ("192.0.2.0 24 64500") or a pyasn one ("192.0.2.0/24 64500").
// A prefix with several origins, or with an AS set, belongs to each of those ASes.
func LoadOrigins(path string) (Origins, error) {
	origins := Origins{}
	err := textfile.RecordsWithin(inputfile.Origins, path, ",;_{}|", func(fields []string) error {
		text, ases := fields[0], fields[1:]
		if !strings.Contains(text, "/") && len(ases) > 0 {
			text, ases = text+"/"+ases[0], ases[1:]
		}
		prefix, err := netip.ParsePrefix(text)
		if err != nil || len(ases) == 0 {
			return fmt.Errorf(`expected a prefix and its origin, as in "192.0.2.0/24 64500", but found %.60q`, strings.Join(fields, " "))
		}
		prefix = prefix.Masked()
		for _, as := range ases {
			asn, err := hlp.ParseASN(as)
			if err != nil {
				return err
			} else if doubtful(as) {
				return fmt.Errorf("%q may be a spreadsheet's number; write it with digits alone (%d, if it is a dotted AS number)", as, asn)
			}
			if !slices.Contains(origins[prefix], asn) {
				origins[prefix] = append(origins[prefix], asn)
			}
			if len(origins[prefix]) > maxOrigins {
				return fmt.Errorf("%v has more than %d origins, which is the limit", prefix, maxOrigins)
			}
		}
		if len(origins) > maxPrefixes {
			return fmt.Errorf("the file lists more than %d prefixes, which is the limit", maxPrefixes)
		}
		return nil
	})
	if err == nil && len(origins) == 0 {
		err = &textfile.Error{File: path, Err: errors.New("the file lists no prefix")}
	}
	return origins, err
}

// Counts returns how many prefixes each AS originates.
func (o Origins) Counts() map[hlp.ASN]int {
	counts := map[hlp.ASN]int{}
	for _, ases := range o {
		for _, as := range ases {
			counts[as]++
		}
	}
	return counts
}
