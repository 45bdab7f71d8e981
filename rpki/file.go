package rpki

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"hlpr/hlp"
	"hlpr/internal/system/textfile"
)

// ReadFile reads a validator's JSON or CSV. One faulty record fails the whole file, since leaving a VRP out can make
// a sound route invalid. The records' own expiry times are ignored.
func ReadFile(path string) (*Data, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	d, read := new(Data), readCSV
	if start := strings.TrimSpace(text); strings.HasPrefix(start, "{") || strings.HasPrefix(start, "[") {
		read = readJSON
	}
	if line, err := read(text, d); err != nil {
		return nil, &textfile.Error{File: path, Line: line, Err: err}
	}
	return d, nil
}

// addText adds a VRP as a file spells it.
func (d *Data) addText(asn, prefix, maxLength string) (err error) {
	var v VRP
	v.Prefix, err = netip.ParsePrefix(strings.TrimSpace(prefix))
	if err != nil {
		return fmt.Errorf("%.60q is not a prefix, such as 198.18.0.0/24 or 2001:db8::/48", prefix)
	}
	v.ASN, err = parseASN(asn)
	if err != nil {
		return err
	}
	// As in a ROA, no maximum length means the prefix's own. A table that has gaps may write 24 as 24.0.
	length := uint64(v.Prefix.Bits())
	maxLength = strings.TrimSpace(maxLength)
	if maxLength != "" {
		if whole, zeros, _ := strings.Cut(strings.Replace(maxLength, ",", ".", 1), "."); strings.Trim(zeros, "0") == "" {
			maxLength = whole
		}
		length, err = strconv.ParseUint(maxLength, 10, 8)
		if err != nil {
			return fmt.Errorf("%.60q is not a maximum length, such as 24", maxLength)
		}
	}
	v.MaxLength = uint8(length)
	return d.Add(v)
}

// parseASN also accepts AS0. It refuses dots: validators write none, and 64.500 may be a spreadsheet's 64500.
func parseASN(s string) (hlp.ASN, error) {
	digits := strings.TrimSpace(s)
	if len(digits) > 2 && strings.EqualFold(digits[:2], "AS") {
		digits = strings.TrimSpace(digits[2:])
	} else if digits == "" {
		return 0, errors.New("the AS number is missing")
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%.60q is not an AS number (0 to 4294967295, as in 64500 or AS64500)", s)
	}
	return hlp.ASN(n), nil
}
