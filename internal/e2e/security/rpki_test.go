package security_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"hlpr/hlp"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/procs/show"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

const rtrServer = "[rpki]\nserver = '127.0.0.1:8282'\nretry = '100ms'\n"

// publish replaces a validator's file. The AS may originate 198.18.64.0/18, and has the given ASPA providers.
func publish(t testing.TB, path string, origin hlp.ASN, providers string) {
	text := fmt.Sprintf(`{"roas": [{"asn": %d, "prefix": "198.18.64.0/18", "maxLength": 24}, {"asn": 0, "prefix": "2001:db8:bad::/48", "maxLength": 48}],
		"aspas": [%[2]s], "provider_authorizations": {"ipv4": [%[2]s], "ipv6": [%[2]s]}}`, origin, `{"customer_asid": 64999, "providers": [`+providers+`]}`)
	check(t, os.WriteFile(path+".new", []byte(text), 0o600))
	check(t, os.Rename(path+".new", path))
}

// stayrtr serves a local file on the router's own loopback.
func stayrtr(r *rig.Router, file string, version int) (stop func()) {
	if _, err := exec.LookPath("stayrtr"); err != nil {
		testenv.Skip(r, "this test needs stayrtr")
	}
	cmd := exec.Command("stayrtr", "-bind", "127.0.0.1:8282", "-cache", file, "-metrics.addr", "", "-checktime=false", "-refresh", "1", "-protocol", fmt.Sprint(version))
	check(r, r.Inside.Do(cmd.Start))
	stop = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	r.Cleanup(stop)
	return stop
}

func awaitRPKI(r *rig.Router, state ipc.Freshness) (status ipc.RPKIStatus) {
	const vrps = 2 // as publish writes
	r.Helper()
	eventually(r, func() error {
		sources, err := show.From(r.Context(), r.Dir, show.RPKI)
		if len(sources) != 1 || sources[0].State != state || sources[0].VRPs != vrps {
			return fmt.Errorf("want %d VRPs that are %s, have %+v (%w)", vrps, state, sources, err)
		}
		status = sources[0].RPKIStatus
		return nil
	})
	return status
}

func awaitProviders(r *rig.Router, want ...hlp.ASN) {
	r.Helper()
	eventually(r, func() error {
		node, err := ipc.Dial(r.Dir)
		check(r, err)
		defer node.Close()
		aspas := ipc.Follow(node, ipc.ASPAs, nil)
		check(r, node.Sync(r.Context()))
		if got, _ := aspas.Get(64999); got != hlp.PathOf(want...) {
			return fmt.Errorf("the providers are %v, want %v", got.ASes(), want)
		}
		return nil
	})
}

func TestAnRTRServerKeepsInvalidRoutesOutUntilItsDataExpires(t *testing.T) {
	t.Parallel()
	const of7, of8, ofHLP, ofNobody, unknown = "198.18.67.1", "198.18.68.1", "198.18.69.1", "2001:db8:bad::1", "198.18.9.1"
	config := rig.OurRouter + rig.BGPNeighborOn(1, hlp.Provider) + rig.NeighborOn(2, hlp.Provider) + rtrServer
	r, file := rig.StartRouter(t, 2, config), filepath.Join(t.TempDir(), "vrps.json")
	bgp := r.BGPSpeakerOn(1, hlp.Provider).Start()
	bgp.Announce("198.18.67.0/24", 7)
	bgp.Announce("198.18.68.0/24", 8)
	bgp.Announce("2001:db8:bad::/48", 8)
	r.Connect(2, hlp.Provider).Offer(9, 1, "198.18.69.0/24", "198.18.9.0/24")
	r.AwaitVia(rig.Eth(1), of7, of8, ofNobody)
	r.AwaitVia(rig.Eth(2), ofHLP, unknown)
	check(t, rig.Contains(r.Hlpr("status").Stdout, "is missing, so no origin is invalid", "connection refused"))

	publish(t, file, 7, "3, 2")
	stop := stayrtr(r, file, 2)
	r.AwaitVia(rig.NoRoute, of8, ofHLP, ofNobody)
	awaitProviders(r, 2, 3)
	publish(t, file, 8, "4")
	r.AwaitVia(rig.NoRoute, of7)
	r.AwaitVia(rig.Eth(1), of8)
	awaitProviders(r, 4)

	changed := r.WatchRoutes()
	stop()
	awaitRPKI(r, ipc.RPKIStale)
	r.Kill("rpki")
	r.Kill("decision")
	awaitProviders(r, 4)
	check(t, rig.Contains(r.Hlpr("status").Stdout, "is stale"))
	for _, version := range []int{1, 0} {
		stop = stayrtr(r, file, version)
		if got := *awaitRPKI(r, ipc.RPKIFresh).Version; int(got) != version {
			t.Errorf("a server of version %d is spoken to in version %d", version, got)
		}
		stop()
		awaitRPKI(r, ipc.RPKIStale)
	}
	bgp.Announce("198.18.10.0/24", 7) // whatever the restarts had let in would come before it
	r.AwaitVia(rig.Eth(1), "198.18.10.1")
	if got := changed(1); strings.Contains(got, "198.18.67.") || strings.Contains(got, "198.18.69.") || strings.Contains(got, "bad") {
		t.Errorf("the restarts changed %s", got)
	}

	r.Reload(config + "expire = '1s'\n")
	r.AwaitVia(rig.Eth(1), of7, of8, ofNobody)
	r.AwaitVia(rig.Eth(2), ofHLP, unknown)
	check(t, rig.Contains(r.Hlpr("status").Stdout, "is expired"))
	stayrtr(r, file, 2)
	r.AwaitVia(rig.NoRoute, of7, ofHLP, ofNobody)
	r.CheckUndisturbed(1)
}

func TestAFaultyVRPFileLeavesTheOldDataInUse(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "vrps.json")
	publish(t, file, 7, "2")
	r := rig.StartRouter(t, 0, rig.OurRouter+fmt.Sprintf("[rpki]\nfile = %q\nrefresh = '100ms'\n", file))
	check(t, rig.Contains(rig.Hlpr("check", r.ConfigFile).Succeeds(t), "VRPs: 2, ASPA records: 1"))
	awaitRPKI(r, ipc.RPKIFresh)

	publish(t, file, 7, "-2")
	fault := file + `:2: "-2" is not an AS number`
	check(t, rig.Contains(awaitRPKI(r, ipc.RPKIStale).Error, fault))
	check(t, rig.Contains(r.Hlpr("show", "rpki").Succeeds(t), "stale", fault))
	rig.Hlpr("check", r.ConfigFile).Fails(t, fault)
	awaitProviders(r, 2)

	publish(t, file, 7, "3")
	awaitProviders(r, 3)
	awaitRPKI(r, ipc.RPKIFresh)
}

func TestARouterWhoseRPKIProcessNeverStartsStillRoutes(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	r := rig.StartRouter(t, 1, rig.OurRouter+rig.NeighborOn(1, hlp.Provider)+rtrServer+"[process.rpki]\nmanual = true\n")
	r.Connect(1, hlp.Provider).Offer(9, 1, "198.18.9.0/24")
	r.AwaitVia(rig.Eth(1), "198.18.9.1")
	check(t, rig.Contains(r.Hlpr("status").Stdout, "rpki is not running"))
}

func TestALargeUpdateOfVRPsRefutesNoValidRouteOnItsWay(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "vrps.csv")
	config := rig.OurRouter + rig.BGPNeighborOn(1, hlp.Provider) + fmt.Sprintf("[rpki]\nfile = %q\n", file)
	r := rig.StartRouter(t, 1, config)
	bgp := r.BGPSpeakerOn(1, hlp.Provider).Start()
	vrps := []byte("ASN,IP Prefix,Max Length\nAS7,198.18.7.0/24,24\n")
	for i := range 256 {
		bgp.Announce(fmt.Sprintf("2001:db8:%x::/48", i<<8), 8)
		vrps = fmt.Appendf(vrps, "AS7,2001:db8:%x::/40,40\nAS8,2001:db8:%[1]x::/48,48\n", i<<8)
	}
	for i := range 200_000 {
		vrps = fmt.Appendf(vrps, "AS9,2001:db8:%x:%x::/64,64\n", i%60_000, 1+i/60_000)
	}
	bgp.Announce("198.18.7.0/24", 8)
	r.AwaitVia(rig.Eth(1), "2001:db8:ff00::1", "198.18.7.1")

	check(t, os.WriteFile(file+".new", vrps, 0o600))
	check(t, os.Rename(file+".new", file))
	r.AwaitVia(rig.NoRoute, "198.18.7.1")
	r.Reload(config + "expire = '1s'\n")
	r.AwaitVia(rig.Eth(1), "198.18.7.1")
	if counts, err := show.From(r.Context(), r.Dir, show.RejectionCounts); len(counts) != 1 || counts[0].Count != 1 {
		t.Errorf("one route is invalid, but the rejections are %+v (%v)", counts, err)
	}
}

// The prefixes are the Internet's, so they are only looked up.
func TestRealVRPFilesJudgeRealPrefixes(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	config := func(name string) string {
		path, err := filepath.Abs(testenv.Data(t, "rpki/"+name))
		check(t, err)
		return rig.OurRouter + rig.BGPNeighborOn(1, hlp.Provider) + fmt.Sprintf("[rpki]\nfile = %q\n", path)
	}
	r := rig.StartRouter(t, 1, config("vrps-20190304.csv"))
	bgp := r.BGPSpeakerOn(1, hlp.Provider).Start()
	bgp.Announce("195.234.56.0/24", 7)
	bgp.Announce("1.0.64.0/19", 18144) // too long for its VRP of 2025
	bgp.Announce("1.1.4.0/22", 4134)
	bgp.Announce("103.249.152.0/24", 17539)
	r.AwaitVia(rig.Eth(1), "103.249.152.1", "1.0.64.1", "1.1.4.1")
	r.AwaitVia(rig.NoRoute, "195.234.56.1")

	r.Reload(config("rpkiclient_summary_20250720T100145Z.json.bz2"))
	r.AwaitVia(rig.NoRoute, "1.0.64.1")
	r.AwaitVia(rig.Eth(1), "1.1.4.1")
	r.AwaitShown("rpki", " 723524 ", " 100 ")
}
