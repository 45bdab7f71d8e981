package decision

import (
	"math"

	"hlpr/hlp"
)

// Between the routers of an AS, a route's place in the selection order travels as its LOCAL_PREF: a band
// for its kind, give or take its preference. A router that knows nothing of this still ranks routes alike.
const bandWidth = 10_000

type band struct {
	backupLevel uint8
	standing    hlp.Standing
}

// bands go from worst to best. The first is for what other makes of router send by default.
var bands = [...]band{
	{2, hlp.Ordinary}, {1, hlp.Ordinary}, {1, hlp.FromCustomer},
	{0, hlp.Ordinary}, {0, hlp.Withdrawn}, {0, hlp.Preferred}, {0, hlp.FromCustomer},
}

func localPref(r *hlp.Route) uint32 {
	b := band{0, r.Standing}
	switch {
	case r.BackupLevel > 0 && r.Tag.Kind() == hlp.Customer:
		b = band{1, hlp.FromCustomer}
	case r.BackupLevel > 0:
		b = band{1, hlp.Ordinary}
	case r.Standing == hlp.Suspect:
		b.standing = hlp.Ordinary
	}
	index := len(bands) - 1
	for bands[index] != b {
		index--
	}
	return uint32(index*bandWidth + int(r.Preference))
}

// setRank is the inverse of localPref. A higher LOCAL_PREF never ranks lower.
func setRank(r *hlp.Route, localPref uint32) {
	index := min((int64(localPref)+bandWidth/2)/bandWidth, int64(len(bands)-1))
	r.BackupLevel, r.Standing = bands[index].backupLevel, bands[index].standing
	r.Preference = hlp.Preference(min(int64(localPref)-index*bandWidth, math.MaxInt16))
}
