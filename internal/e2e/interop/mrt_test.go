package interop_test

import (
	"bufio"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

// bgpdump returns the routes that are left at the end of a file, as paths by peer and prefix.
func bgpdump(t *testing.T, path string) map[string]map[netip.Prefix]string {
	if _, err := exec.LookPath("bgpdump"); err != nil {
		testenv.Skip(t, "this test needs bgpdump")
	}
	peers := map[string]map[netip.Prefix]string{}
	for line := range strings.Lines(rig.RunCommand(exec.Command("bgpdump", "-m", path)).Succeeds(t)) {
		fields := strings.Split(strings.TrimSpace(line), "|")
		kind, peer := fields[2], fields[3]
		if kind == "STATE" && fields[5] == "6" || peers[peer] == nil {
			peers[peer] = map[netip.Prefix]string{}
		}
		switch p, err := netip.ParsePrefix(fields[5]); {
		case err != nil || !hlp.Routable(p):
		case kind == "W":
			delete(peers[peer], p)
		case strings.HasSuffix(fields[0], "_AP"): // the path's number comes first
			peers[peer][p] = fields[7]
		default:
			peers[peer][p] = fields[6]
		}
	}
	return peers
}

// replay sends a file from F, and returns the address of the peer that it has chosen.
func replay(n *rig.Network, path string) (peer string, stop func()) {
	output, input, err := os.Pipe()
	check(n, err)
	defer output.Close()
	ctx, cancel := context.WithCancel(n.Context())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer input.Close()
		if _, err := n.Exec(ctx, n.Node("F"), []string{"hlpr", "mrt", "replay", path}, os.Stdin, input, os.Stderr); err != nil {
			n.Error(err)
		}
	}()
	line, _ := bufio.NewReader(output).ReadString('\n')
	_, peer, _ = strings.Cut(line, "withdrawals of ")
	peer, _, _ = strings.Cut(peer, " ")
	return peer, func() { cancel(); <-ended }
}

func TestAReplayedFileComesOutOfADumpAsBgpdumpReadsIt(t *testing.T) {
	rig.InLongRuns(t)
	files, _ := filepath.Glob(filepath.Join(testenv.Data(t, "mrt"), "*"))
	n := rig.StartExample(t, "replay.toml")
	for _, path := range files {
		peer, stop := replay(n, path)
		want := bgpdump(t, path)[peer]
		for p, recorded := range want {
			want[p] = strings.TrimSpace("64496 " + recorded)
		}
		eventually(t, func() error {
			neighbors, err := ipc.CallOnce(t.Context(), n.RouterDir(n.Node("R")), ipc.Neighbors, ipc.None{})
			if err == nil && (!neighbors[0].Synced || neighbors[0].Prefixes != len(want) || len(want) == 0) {
				err = fmt.Errorf("%s has %d prefixes of peer %q, and the router %+v", path, len(want), peer, neighbors[0])
			}
			return err
		})
		dump := filepath.Join(t.TempDir(), "dump")
		n.Hlpr("R", "mrt", "dump", dump).Succeeds(t)
		if got := bgpdump(t, dump)["198.19.0.1"]; !maps.Equal(got, want) {
			t.Errorf("%s: the dump has %d routes, which differ from the file's %d", path, len(got), len(want))
		}
		for p := range want { // any one, by a look-up
			if !strings.Contains(want[p], " 64497") {
				n.AwaitWhy("R", p.Addr().String(), "The kernel sends it to")
				break
			}
		}
		t.Logf("%s: %d routes of %s", filepath.Base(path), len(want), peer)
		stop()
	}
}

func TestATableIsReplayedOnlyToALab(t *testing.T) {
	t.Parallel()
	config := testFile(t, "hlpr.toml", rig.OurRouter+"[[neighbor]]\naddress = '127.0.0.1'\nasn = 1\nrelation = 'peer'\nprotocol = 'bgp'\n")
	rig.Hlpr("mrt", "replay", "--config", config, "unread").Fails(t, "only to a lab")
}
