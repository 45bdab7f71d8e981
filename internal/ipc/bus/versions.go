package bus

import "time"

// rowFormat is what a reader of this build states when it opens a stream. One that states none gets format 0.
const rowFormat = 1

// ForReleased gives readers of format 0 each value as they can decode it. Fields that are added to a struct need no
// such care, since every reader skips those that it does not know; a packed value that has gained a part does.
func ForReleased[K, V comparable](t *Table[K, V], convert func(V) V) { t.forReleased = convert }

// A Copy is a *Follower or a *Replica.
type Copy interface{ follower() *Follower }

func (f *Follower) follower() *Follower { return f }

// Optional lets a copy do without a table that came with a later minor version of its interface than the owner
// offers. The copy is then empty and complete, and [Absent] says why. Call it right after Follow or Watch.
func Optional[C Copy](c C) C {
	c.follower().optional = true
	return c
}

// Absent reports that the owner of an [Optional] table is too old to have it. After the owner has been upgraded,
// it stays true until the first snapshot is complete.
func Absent(c Copy) bool { return c.follower().absent }

// least returns the oldest interface whose owner the follower has to know of.
func (f *Follower) least() Interface {
	if f.optional {
		return Interface{Name: f.iface.Name, Major: f.iface.Major}
	}
	return f.iface
}

// doWithout takes an empty snapshot in place of the one that an owner cannot give.
func (f *Follower) doWithout(owner Instance) {
	f.endStream()
	f.owner, f.absent, f.behind = owner, true, false
	f.orphaned = time.Time{}
	f.copy.beginSnapshot()
	f.endSnapshot()
}

// OnComplete has f run on the loop after each snapshot, and when an owner turns out to lack the table.
func OnComplete(c Copy, f func()) { c.follower().onComplete = f }
