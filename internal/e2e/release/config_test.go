package release

import (
	"fmt"
	"testing"

	"hlpr/internal/e2e/rig"
)

const (
	addedProcess = "[process.mine]\nmanual = true\n"
	blackhole    = "[[static]]\nprefix = '198.18.201.0/24'\nblackhole = true\n"
	internalBGP  = "[[neighbor]]\naddress = '198.19.1.2'\nasn = 64500\nrelation = 'internal'\nprotocol = 'bgp'\npassive = true\n"
	internalRule = "[[import]]\nfrom = 'internal'\naction = 'reject'\n"
)

func TestAReloadThatNeedsMoreThanAReleasedProcessOffersIsRefused(t *testing.T) {
	Each(t, func(t *testing.T, release Release) {
		ours := rig.OurRouter + addedProcess + internalBGP
		standIn := release.hlpr(t).Serves(t, "decision")
		r := rig.StartRouter(t, 1, ours+standIn)
		r.Reload(ours + standIn + blackhole)
		r.Kill("finder")
		r.Kill("decision")
		check(t, rig.Contains(r.Hlpr("status").Stdout, "mine is not running"))

		r.WriteConfig(ours + standIn + internalRule)
		r.Hlpr("reload").Fails(t, "decision: an [[import]] rule that names an internal neighbor needs finder/1.1")
		r.Reload(ours + internalRule)
		r.WriteConfig(ours + standIn + internalRule)
		r.Hlpr("reload").Fails(t, "the new decision: an [[import]] rule that names an internal neighbor needs finder/1.1")
	})
}

func TestReloadsGoOnWhileAReleasedFinderComesAndGoes(t *testing.T) {
	Each(t, func(t *testing.T, release Release) {
		standIn := release.hlpr(t).Serves(t, "finder")
		r := rig.StartRouter(t, 0, rig.OurRouter+standIn)
		for turn, finder := range []string{"", standIn} {
			old := rig.PIDOf(t, r.Dir, "finder")
			r.WriteConfig(rig.OurRouter + finder)
			r.Hlpr("reload") // the answer may go down with the finder
			rig.AwaitReplaced(t, r.Dir, "finder", old)
			prefix := fmt.Sprintf("198.18.%d.0/24", 100+turn)
			r.Reload(rig.OurRouter + finder + fmt.Sprintf("[[static]]\nprefix = %q\nblackhole = true\n", prefix))
			r.AwaitShown("fib", prefix+" static")
		}
	})
}
