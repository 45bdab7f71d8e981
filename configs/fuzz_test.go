package configs_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"hlpr/configs"
	"hlpr/internal/configs/parts"
	"hlpr/internal/testenv"
)

func TestAFileThatWouldOverwhelmTheParserIsRefused(t *testing.T) {
	long := strings.Repeat("k", 65)
	for text, want := range map[string]string{
		"a = 1\nb = " + strings.Repeat("[", 1<<20):                  "f:2: brackets are nested more than 10 deep",
		`a = ["""x"""", '\', ` + strings.Repeat("{a=", 10):          "f:1: brackets are nested",
		strings.Repeat("a.", 6) + "a = 1":                           "f:1: no key is longer than 64 bytes, or has more than 6 parts",
		"a = [\n1]\n[[" + long + "]]":                               "f:3: no key is longer",
		"a = {'" + long + "' = 1}":                                  "f:1: no key is longer",
		strings.Repeat("\n", 4<<20+2):                               "f: it holds more than 4 MiB",
		"a = [" + strings.Repeat("{},", 200_000):                    "f:1: the file has more than 200000 keys",
		edit("provider", strings.Repeat(long, 1000)):                "[...]",
		fmt.Sprintf("# %s\nx = [\n%q]", "[[[[[[[[[[[", long+"=[[["): `f:2: unknown key "x"`,
	} {
		if _, err := (configs.Source{Path: "f", Text: text}).Parse(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.200v, want %s", err, want)
		}
	}
}

// Each fault names its place. A file that is taken means the same when the library has written it again.
func FuzzConfiguration(f *testing.F) {
	f.Add(minimal)
	f.Add(edit(`"provider"`, "provider"))
	f.Add(minimal + everything)
	_, err := configs.Source{Text: minimal + everything}.Parse()
	testenv.Check(f, err)
	f.Fuzz(func(t *testing.T, text string) {
		c, err := configs.Source{Path: "f", Text: text}.Parse()
		if err != nil {
			testenv.Located(t, err, "f", text)
			return
		}
		if delivered, _ := deliver(t, new(parts.Joiner), c); len(c.Diff(delivered)) > 0 {
			t.Fatalf("a process gets something else: %v", c.Diff(delivered))
		}
		var values map[string]any
		testenv.Check(t, toml.Unmarshal([]byte(text), &values))
		rewritten, err := toml.Marshal(values)
		testenv.Check(t, err)
		again, err := configs.Source{Path: "f", Text: string(rewritten)}.Parse()
		if err != nil || len(c.Diff(again)) > 0 || c.CanBecome(again) != nil {
			t.Fatalf("it means something else as\n%s\n(%v)", rewritten, err)
		}
	})
}

// everything goes on from the minimal file, with a table of each kind.
const everything = `hold_time = "9s"
[[neighbor]]
address = "fe80::2%eth0"
asn = "1.10"
relation = "customer"
protocol = "bgp"
max_prefixes = 10
[[neighbor]]
address = "192.0.2.6"
asn = 64502
relation = "peer"
[hlp]
flooding = "cone"
[decision]
algorithm = "standard"
[fib]
source = ["192.0.2.1"]
[[static]]
prefix = "198.18.1.0/24"
via = "192.0.2.2"
[[exception]]
destination = 64510
from = "192.0.2.2"
to = "192.0.2.6"
[[import]]
from = "customers"
communities = ["64500:911"]
backup = true
[[export]]
prefixes = ["0.0.0.0/0{25,32}"]
action = "reject"
[probe]
targets = ["198.51.100.1"]
[process.rib]
manual = true
[web]
listen = "127.0.0.1:7180"
`
