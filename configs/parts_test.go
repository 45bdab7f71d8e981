package configs_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"hlpr/configs"
	"hlpr/internal/configs/downgrade"
	"hlpr/internal/configs/parts"
	"hlpr/internal/testenv"
)

func mustParse(t testing.TB, text string) *configs.Config {
	t.Helper()
	c, err := configs.Source{Path: "f", Text: text}.Parse()
	testenv.Check(t, err)
	return c
}

// deliver takes a configuration to a process as the finder does, and counts the chunks that it has to fetch.
func deliver(t testing.TB, to *parts.Joiner, c *configs.Config) (_ *configs.Config, fetched int) {
	t.Helper()
	root, chunks, err := parts.Split(c)
	testenv.Check(t, err)
	joined, err := to.Join(root, func(digests []parts.Digest) (parts.Chunks, error) {
		fetched += len(digests)
		asked := parts.Chunks{}
		for _, d := range digests {
			asked[d] = chunks[d]
		}
		return asked, nil
	})
	testenv.Check(t, err)
	return joined, fetched
}

func TestAConfigurationReachesAProcessUnchanged(t *testing.T) {
	const zeros = "[[import]]\npreference = 0\nclass = 'peer'\nthrough = [7]\n[fib]\nnexthop_compat = false\n[log]\nlevel = 'debug'\n" +
		"[decision]\nbackup_community = '1:2:3'\nprefer_recent = true\n[bgp]\nlocal_pref = { peer = 40000 }\n"
	for _, text := range []string{minimal, minimal + everything, minimal + zeros} {
		want := mustParse(t, text)
		if got, _ := deliver(t, new(parts.Joiner), want); !reflect.DeepEqual(got, want) {
			t.Errorf("got\n%+v\nwant\n%+v", got, want)
		}
	}
}

func TestAChangeCostsAProcessOnlyWhatHasChanged(t *testing.T) {
	var text strings.Builder
	text.WriteString(minimal)
	for n := range 200 {
		fmt.Fprintf(&text, "[[neighbor]]\naddress = '198.19.0.%d'\nasn = %d\nrelation = 'customer'\n", n+1, 65000+n)
		fmt.Fprintf(&text, "[[import]]\nfrom = %d\nprefixes = ['198.18.%d.0/24+', '2001:db8::/32{40,48}']\naction = 'accept'\n", 65000+n, n)
	}
	var process parts.Joiner
	file := text.String()
	first, _ := deliver(t, &process, mustParse(t, file))
	for _, change := range [][2]string{{"asn = 65007\n", "asn = 65007\ncost = 2\n"}, {"198.18.9.0/24+", "198.19.9.0/24"}} {
		file = strings.Replace(file, change[0], change[1], 1)
		want := mustParse(t, file)
		got, fetched := deliver(t, &process, want)
		if fetched != 2 || !reflect.DeepEqual(got, want) {
			t.Errorf("%q takes %d chunks, want the index and one; the difference is %v", change[1], fetched, got.Diff(want))
		}
		if &got.Policy.Import[0].Prefixes[0] != &first.Policy.Import[0].Prefixes[0] {
			t.Error("a list that has not changed is another slice")
		}
	}
}

func TestAChunkThatIsNotWhatWasAskedForIsRefused(t *testing.T) {
	root, _, err := parts.Split(mustParse(t, minimal))
	testenv.Check(t, err)
	_, err = new(parts.Joiner).Join(root, func(d []parts.Digest) (parts.Chunks, error) { return parts.Chunks{d[0]: {0xa0}}, nil })
	if err == nil || !strings.Contains(err.Error(), "does not match its digest") {
		t.Errorf("got %v", err)
	}
}

func TestAnOlderProcessGetsWhatItKnows(t *testing.T) {
	const (
		internal = "[[neighbor]]\naddress = '192.0.2.9'\nasn = 64500\nrelation = 'internal'\nprotocol = 'bgp'\n"
		scheme   = "[bgp]\nlocal_pref = { customer = 200, peer = 150, provider = 100 }\n"
	)
	for _, c := range []struct{ more, left, missedBy string }{
		{everything, everything, ""},
		{"[process.mine]\nmanual = true\n[process.rib]\nmanual = true\n", "[process.rib]\nmanual = true\n", ""},
		{scheme, "", ""},
		{internal + scheme, internal, "session decision"},
		{internal + "[[import]]\nfrom = 'internal'\naction = 'reject'\n", internal, "decision"},
		{internal + "[[export]]\nto = ['internal', 64501]\nmed = 1\n", internal + "[[export]]\nto = 64501\nmed = 1\n", "session decision"},
	} {
		text, omissions, err := downgrade.Text(minimal+c.more, mustParse(t, minimal+c.more))
		testenv.Check(t, err)
		missedBy := slices.DeleteFunc([]string{"session", "lib", "decision", "rib", "fea"}, func(process string) bool {
			return !slices.ContainsFunc(omissions, func(o downgrade.Omission) bool { return o.Concerns(process) })
		})
		if !reflect.DeepEqual(mustParse(t, text), mustParse(t, minimal+c.left)) || strings.Join(missedBy, " ") != c.missedBy {
			t.Errorf("%s\nbecomes\n%s\nand is missed by %v, want %q", c.more, text, missedBy, c.missedBy)
		}
	}
}

func TestAProcessMayHaveAnyNameThatIsSafe(t *testing.T) {
	for name, want := range map[string]string{
		"my-feed_2": "", `"../x"`: "no name for a process", `"a.b"`: "no name for a process", "operator": "is reserved",
	} {
		_, err := configs.Source{Path: "f", Text: minimal + "[process." + name + "]\nmanual = true\n"}.Parse()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}
