package configs_test

import (
	"bytes"
	"compress/gzip"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/internal/testenv"
)

const minimal = `[router]
asn = 64500
id = "192.0.2.1"

[[neighbor]]
address = "192.0.2.2"
asn = 64501
relation = "provider"
`

func load(t *testing.T, text string) (*configs.Config, error) {
	return configs.Load(testenv.File(t, "hlpr.toml", text))
}

func edit(old, replacement string) string { return strings.Replace(minimal, old, replacement, 1) }

func TestAFileReadsTheSameHoweverItWasSavedOrSpelt(t *testing.T) {
	want, err := load(t, minimal)
	testenv.Check(t, err)
	if n := want.Neighbors[0]; want.HLP.HideThreshold != 2 || want.HLP.Flooding != hlp.Hierarchy || n.Cost != 1 || want.FIB.NexthopCompat != nil {
		t.Fatalf("the defaults are %+v", want)
	}
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(minimal, "\n", "\r\n"))
		testenv.Check(t, err)
		return text
	}
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write([]byte(minimal))
	testenv.Check(t, zipper.Close())

	for name, text := range map[string]string{
		"byte-order mark":    "\ufeff" + minimal,
		"CRLF":               strings.ReplaceAll(minimal, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(minimal, "\n", "\r"),
		"no last line end":   strings.TrimSpace(minimal),
		"UTF-16LE":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 unmarked":    utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"Latin-1 comment":    "# Z\xfcrich\n" + minimal,
		"gzip":               zipped.String(),
		"capitals and space": edit(`"provider"`, `" Provider"`),
		"AS prefix":          edit("64500", `"AS64500"`),
		"dotted":             edit("64500", `"0.64500"`),
		"defaults spelt out": "version = 1\n" + minimal + "protocol = \"hlp\"\ncost = 1\nhold_time = \"90s\"\n" +
			"[hlp]\nhide_threshold = 2\nflooding = \"hierarchy\"\n[decision]\nalgorithm = \"standard\"\n",
	} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestADottedASNIsReadAsTwoHalves(t *testing.T) {
	if c, err := load(t, edit("64500", `"1.10"`)); err != nil || c.Router.ASN != 65546 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestAFaultIsReportedOnceWithItsLineAndCause(t *testing.T) {
	const second = "\n[[neighbor]]\naddress = \"192.0.2.6\"\nasn = 64502\nrelation = \"peer\"\n"
	for text, want := range map[string]string{
		edit("relation", "realtion") + second:                               `:8: neighbor 192.0.2.2: unknown key "realtion"; did you mean "relation"?`,
		minimal + second + "colour = 1":                                     `:14: neighbor 192.0.2.6: unknown key "colour"; the keys here are address, asn`,
		edit("[[neighbor]]", "[[neighbour]]"):                               `:5: unknown key "neighbour"; did you mean "neighbor"?`,
		edit("[[neighbor]]", "[neighbor]"):                                  `:5: each neighbor must be a table, headed [[neighbor]]`,
		edit("asn = 64501\n", "") + second:                                  `:5: neighbor 192.0.2.2: asn is required`,
		edit("64500", "1.10"):                                               `:2: router: asn: a dotted AS number needs quotes`,
		edit("64500", "4294967296"):                                         `:2: router: asn: "4294967296" is not an AS number`,
		edit("64501", "64500"):                                              `:7: neighbor 192.0.2.2: AS64500 is our own AS`,
		edit(`"192.0.2.2"`, "192.0.2.2"):                                    `; text needs straight quotes, as in "192.0.2.2"`,
		edit(`"provider"`, `"provider`):                                     `:8: `,
		edit(`"provider"`, `"upstream"`):                                    `:8: neighbor 192.0.2.2: relation: "upstream" is not one of ["customer" "peer" "provider" "internal" "sibling" "complex"]`,
		edit("192.0.2.2", "fe80::2"):                                        `:6: neighbor: address: a link-local address needs its interface`,
		edit("192.0.2.1", "2001:db8::1"):                                    `:3: router: id: "2001:db8::1" is not a router ID`,
		minimal + "cost = 0":                                                `:9: neighbor 192.0.2.2: cost: expected a whole number from 1 to 16777215, found 0`,
		minimal + "hold_time = 2":                                           `:9: neighbor 192.0.2.2: hold_time must be whole seconds: at least 3s`,
		minimal + "indirect_peering = true":                                 `:9: neighbor 192.0.2.2: indirect_peering applies to a peer, and this neighbor's relation is "provider"`,
		minimal + "[[static]]\nprefix = '::/0'":                             `:9: static ::/0: give either via or blackhole = true`,
		"version = 2\n" + minimal:                                           `:1: the file is of version 2`,
		edit("192.0.2.2", "192.0.2.6") + second:                             `:11: neighbor 192.0.2.6: this address is listed twice`,
		edit("64501", "64502") + second:                                     `:13: neighbor 192.0.2.6: AS64502 is our peer here but our provider at 192.0.2.2`,
		edit("\n\n", "\nprefixes = [\n'::/0',\n# ]\n'198.18.0.1/24',\n]\n"): `:7: router: prefixes: 198.18.0.1/24 has bits set beyond its length; did you mean 198.18.0.0/24?`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v\nwant only %s", err, want)
		}
	}
}

func TestTheExampleIsValid(t *testing.T) {
	_, err := configs.Load("hlpr.toml")
	testenv.Check(t, err)
}

func TestADifferenceNamesEachKeyAsTheFileDoes(t *testing.T) {
	old, err := load(t, minimal)
	testenv.Check(t, err)
	next, err := load(t, edit("\n\n", "\nprefixes = ['::/0']\n")+"cost = 4\n[fib]\nnexthop_compat = false\n[hlp]\nhide_threshold = 0\n[web]\n")
	testenv.Check(t, err)
	want := []string{
		"~ fib: nexthop_compat unset -> false", "~ hlp: hide_threshold 2 -> 0", "~ neighbor 192.0.2.2: cost 1 -> 4",
		"+ prefix ::/0", "~ web: listen unset -> 127.0.0.1:7180",
	}
	if got := old.Diff(next); !reflect.DeepEqual(got, want) {
		t.Errorf("got %q", got)
	}
}
