package mrt_test

import (
	"bufio"
	"cmp"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"hlpr/internal/bgp/mrt"
	"hlpr/internal/testenv"
)

// bgpdump starts that program on a file. The result gives its next line, in the form of line; at the end, nothing.
func bgpdump(t *testing.T, path string) func() string {
	if _, err := exec.LookPath("bgpdump"); err != nil {
		testenv.Skip(t, "this test needs bgpdump")
	}
	cmd := exec.CommandContext(t.Context(), "bgpdump", "-m", "-v", path)
	out, err := cmd.StdoutPipe()
	testenv.Check(t, err)
	testenv.Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it may have been killed, and its output is what counts
	lines := bufio.NewScanner(out)
	return func() string {
		if !lines.Scan() {
			return ""
		}
		f := strings.Split(lines.Text(), "|")
		if strings.HasSuffix(f[0], "_AP") {
			f[5] += "#" + f[6]
			f = slices.Delete(f, 6, 7)
		}
		f[1], _, _ = strings.Cut(f[1], ".")
		f[3], f[5] = netip.MustParseAddr(f[3]).String(), strings.TrimSuffix(f[5], "#0")
		if prefix, err := netip.ParsePrefix(f[5]); err == nil { // it shortens IPv6 addresses in its own way
			f[5] = prefix.String()
		}
		return strings.Join(f[1:min(len(f), 11)], "|")
	}
}

// line has the time, kind, peer and prefix; and of a route the path, origin, next hop, LOCAL_PREF and MED.
func line(e mrt.Entry) string {
	kind := [...]string{mrt.TableRow: "B", mrt.Announce: "A", mrt.Withdraw: "W", mrt.PeerDown: "STATE"}[e.Kind]
	text := fmt.Sprintf("%d|%s|%v|%d|", e.Time.Unix(), kind, e.Peer.Address, e.Peer.ASN)
	if e.Kind == mrt.PeerDown {
		return text + "6|1"
	}
	text += e.Prefix.String()
	if e.PathID != 0 {
		text += fmt.Sprint("#", e.PathID)
	}
	if e.Kind == mrt.Withdraw {
		return text
	}
	a := e.Attributes
	via, _ := a.NextHop()
	pref, _ := a.LocalPref()
	med, _ := a.MED()
	return fmt.Sprintf("%s|%v|%s|%v|%d|%d", text, a.Path(), strings.ToUpper(a.Origin().String()), cmp.Or(via, addr("255.255.255.255")), pref, med)
}

func compareWithBgpdump(t *testing.T, path string, entries int) {
	t.Helper()
	next, n := bgpdump(t, path), 0
	skipped, err := mrt.ReadFile(path, func(e mrt.Entry) error {
		n++
		if ours, theirs := line(e), next(); ours != theirs {
			return fmt.Errorf("entry %d is\n%s, and bgpdump prints\n%s", n, ours, theirs)
		}
		return nil
	})
	testenv.Check(t, err)
	if more := next(); more != "" || n != entries || skipped != (mrt.Skipped{}) {
		t.Errorf("read %d entries of %d, and skipped %+v; bgpdump goes on with %q", n, entries, skipped, more)
	}
}

func TestRealFilesReadAsBgpdumpPrintsThem(t *testing.T) {
	for name, entries := range map[string]int{
		"bird-mrtdump_rib": 18, "quagga_rib": 9,
		"routeviews.route-views.jinx.updates.1427846400.bz2": 8611, "routeviews.route-views.jinx.ribs.1401487200.bz2": 503590,
	} {
		t.Run(name, func(t *testing.T) {
			if entries > 100_000 {
				testenv.Long(t)
			}
			compareWithBgpdump(t, testenv.Data(t, "mrt/"+name), entries)
		})
	}
}

func TestBgpdumpReadsWhatWeWrite(t *testing.T) {
	data, entries := writeTable(t)
	compareWithBgpdump(t, testenv.File(t, "table.mrt", string(data)), len(entries))
}

func TestBgpdumpAgreesOnTheOlderRecords(t *testing.T) {
	compareWithBgpdump(t, testenv.File(t, "older.mrt", string(olderRecords)), 5)
}
