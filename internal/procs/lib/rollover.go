package lib

import (
	"maps"
	"slices"
	"time"

	"hlpr/hlp"
)

// rolloverStep is ample for a record, or an LSA, to reach everybody.
const rolloverStep = 30 * time.Second

// A rollover has a new key take over in three steps, so that no router meets an LSA whose key it lacks:
// our record names both keys, then our LSAs are signed anew, and then the record drops the old key.
type rollover struct {
	current  hlp.Key // zero if we sign nothing
	retiring map[hlp.Key]time.Time
	since    time.Time // zero once our LSAs are signed anew
}

// use notes the key that signs from now on.
func (r *rollover) use(key hlp.Key, now time.Time) {
	old := r.current
	r.current, r.since = key, now
	if old != (hlp.Key{}) {
		r.retire(hlp.ListOf(old), now)
	}
}

// retire notes keys with which LSAs of ours may be signed.
func (r *rollover) retire(keys hlp.List[hlp.Key], now time.Time) {
	if r.retiring == nil {
		r.retiring = map[hlp.Key]time.Time{}
	}
	for _, key := range slices.AppendSeq(slices.Collect(keys.All()), maps.Keys(r.retiring)) { // earlier ones wait as well
		r.retiring[key] = now.Add(2 * rolloverStep)
	}
	r.since = now
}

// step returns the keys for our record, and whether it is time to sign our LSAs anew.
func (r *rollover) step(now time.Time) (_ hlp.List[hlp.Key], resign bool) {
	maps.DeleteFunc(r.retiring, func(key hlp.Key, until time.Time) bool {
		return key == r.current || r.current == hlp.Key{} || r.since.IsZero() && now.After(until)
	})
	resign = !r.since.IsZero() && (len(r.retiring) == 0 || now.Sub(r.since) >= rolloverStep)
	if resign {
		r.since = time.Time{}
	}
	if r.current == (hlp.Key{}) {
		return hlp.List[hlp.Key]{}, resign
	}
	keys := slices.AppendSeq([]hlp.Key{r.current}, maps.Keys(r.retiring))
	slices.SortFunc(keys, hlp.Key.Compare)
	return hlp.ListOf(keys...), resign
}
