package rpki

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/testenv"
)

func describe(d *Data) string {
	var rows []string
	for v := range d.VRPs.All() {
		rows = append(rows, fmt.Sprint(v))
	}
	for customer, providers := range d.ASPAs {
		rows = append(rows, fmt.Sprint(customer, providers.ASes()))
	}
	slices.Sort(rows)
	return strings.Join(rows, " ")
}

const (
	header = "ASN,IP Prefix,Max Length\n"
	oneVRP = "{198.18.0.0/15 24 AS64500}"
)

var soundFiles = map[string]string{
	`{"metadata":{"roas":1},"roas":[{"asn":64500,"prefix":"198.18.0.0/15","maxLength":24,"expires":1}]}`:                        oneVRP,
	`{"roas":[{"asn":"AS0","prefix":"2001:db8::/32","maxLength":48}],"aspas":[{"customer":"AS1","providers":["AS3","AS2"]}]}`:   "AS1 [AS2 AS3] {2001:db8::/32 48 AS0}",
	`{"roas":null,"aspas":[{"customer_asid":1,"providers":[0]}]}`:                                                               "AS1 []",
	`{"provider_authorizations":{"ipv4":[{"customer_asid":1,"providers":[3]}],"ipv6":[{"customer_asid":1,"providers":[2,3]}]}}`: "AS1 [AS2 AS3]",
	header + "AS64500,198.18.0.0/15,24\n,,\n# joined\n" + header + "as64500, 198.18.0.0/15 ,24.0":                               oneVRP,
	"\ufeffVRPs\r\n\r\nmax_length;URI;\"prefix\";asn\r\n24;\"a;b\";198.18.0.0/15;64500\r\n":                                     oneVRP,
	"ASN\tIP Prefix\tMax Length\tTrust Anchor\n1\t198.18.0.0/15\t\tripe\n":                                                      "{198.18.0.0/15 15 AS1}",
}

var faultyFiles = map[string]string{
	"":                                     "vrps: it is neither JSON, nor CSV",
	header + "\n1,198.18.0.1/24,24":        "vrps:3: 198.18.0.1/24 has bits set",
	header + "1,198.18.0.0/24,23":          "vrps:2: the maximum length of 198.18.0.0/24 must be from 24 to 32",
	header + "1,198.18.0.0/24":             "vrps:2: expected at least 3 fields",
	header + "64.500,198.18.0.0/24,24":     `vrps:2: "64.500" is not an AS number`,
	header + "#N/A,198.18.0.0/24,24":       `vrps:2: "#N/A" is not an AS number`,
	`{"slurmVersion":1}`:                   "not a validator's output",
	"{\"roas\":[\n{\"asn\":1,":             "vrps:2: the JSON ends too early",
	"{\"roas\":[\n\n{\"prefix\":7}]}":      "vrps:3: prefix cannot be a JSON number",
	"{\"roas\":[]}\n{\"roas\":[]}":         "vrps:2: there is more text",
	`{"aspas":[{"customer":1}]}`:           `needs "providers"`,
	`{"aspas":[{"providers":[1]}]}`:        "the AS number is missing",
	`{"roas":[{"asn":1,"prefix":"::/0"}]}`: `"maxLength"`,
}

func TestEachValidatorsFormIsRead(t *testing.T) {
	for text, want := range soundFiles {
		if d, err := ReadFile(testenv.File(t, "vrps", text)); err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := describe(d); got != want {
			t.Errorf("%s gives %s, want %s", text, got, want)
		}
	}
}

func TestAFaultIsNamedWithItsLine(t *testing.T) {
	for text, want := range faultyFiles {
		if _, err := ReadFile(testenv.File(t, "vrps", text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %s", text, err, want)
		}
	}
}

func TestACustomersProvidersAreLimited(t *testing.T) {
	var d Data
	providers := make([]hlp.ASN, MaxProviders)
	for i := range providers {
		providers[i] = hlp.ASN(i + 2)
	}
	testenv.Check(t, d.Authorize(1, providers))
	if d.Authorize(1, []hlp.ASN{MaxProviders + 2}) == nil {
		t.Error("one provider too many is accepted")
	}
}

func fuzz(f *testing.F, read func(string, *Data) (int, error)) {
	for _, files := range []map[string]string{soundFiles, faultyFiles} {
		for text := range files {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		var d Data
		if line, _ := read(text, &d); line < 0 || line > strings.Count(text, "\n")+1 {
			t.Fatalf("there is no line %d", line)
		}
		for v := range d.VRPs.All() {
			if v.Check() != nil || v.ASN != 0 && d.VRPs.Validate(v.Prefix, v.ASN) != Valid {
				t.Fatalf("%v does not authorize its own prefix", v)
			}
		}
	})
}

func FuzzJSON(f *testing.F) { fuzz(f, readJSON) }
func FuzzCSV(f *testing.F)  { fuzz(f, readCSV) }
