package group_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"hlpr/hlp"
	"hlpr/internal/hlp/group"
	"hlpr/internal/seeded"
)

func id(i int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}) }

// An as is some routers, and the sessions between them that are up.
type as struct {
	routers []*group.Former
	up      map[[2]int]bool
	now     time.Time
}

func newAS(size int) *as {
	a := &as{up: map[[2]int]bool{}, now: time.Unix(1, 0)}
	for i := range size {
		a.routers = append(a.routers, group.New())
		a.routers[i].Configure(hlp.Member{ID: id(i), Routers: uint16(size)})
	}
	return a
}

func (a *as) joined(i, j int) bool { return a.up[[2]int{min(i, j), max(i, j)}] }

func (a *as) set(i, j int, up bool) {
	a.up[[2]int{min(i, j), max(i, j)}] = up
	if !up {
		a.routers[i].Hear(id(j), hlp.Member{})
		a.routers[j].Hear(id(i), hlp.Member{})
	}
}

// exchange lets each router tell the others of itself, once.
func (a *as) exchange(took time.Duration) (groups []hlp.Group) {
	a.now = a.now.Add(took)
	var members []hlp.Member
	for _, r := range a.routers {
		g, member, _ := r.Settle(a.now)
		groups, members = append(groups, g), append(members, member)
	}
	for i, r := range a.routers {
		for j, member := range members {
			if a.joined(i, j) {
				r.Hear(id(j), member)
			}
		}
	}
	return groups
}

func (a *as) settle() (groups []hlp.Group) {
	for range 6 * len(a.routers) {
		groups = a.exchange(time.Second)
	}
	return groups
}

func TestWhateverSessionsAreUpGroupsDoNotOverlapAndHaveThemAll(t *testing.T) {
	seeded.Check(t, 500, func(t *rapid.T) {
		size := rapid.IntRange(2, 6).Draw(t, "size")
		a := newAS(size)
		for range 3 {
			all := true
			for i := range size {
				for j := range i {
					a.set(i, j, rapid.IntRange(0, 3).Draw(t, "session") < 3)
					all = all && a.joined(i, j)
				}
			}
			groups := a.settle()
			for i, g := range groups {
				for j := range size {
					if slices.Contains(g.Members.List(), id(j)) && i != j && (!a.joined(i, j) || groups[j].Members != g.Members) {
						t.Fatalf("router %d has the group %v, and router %d has %v; sessions: %v", i, g.Members.List(), j, groups[j].Members.List(), a.up)
					}
				}
				if g.Apart == all || g.Opaque == all {
					t.Fatalf("router %d has %+v; sessions: %v", i, g, a.up)
				}
			}
		}
	})
}

func TestWhenTheLeaderDiesTheOthersStayTogetherAndFPVsComeBeforeLinkStateGoes(t *testing.T) {
	a := newAS(3)
	a.set(0, 1, true)
	a.set(0, 2, true)
	a.set(1, 2, true)
	a.settle()
	a.set(0, 1, false)
	a.set(0, 2, false)
	for range 5 {
		for _, g := range a.exchange(time.Millisecond)[1:] {
			if g.Members != hlp.RouterIDsOf(id(1), id(2)) || !g.Apart || g.Opaque {
				t.Fatalf("a survivor has %+v", g)
			}
		}
	}
	if g := a.settle()[2]; g.Leader != id(1) || !g.Opaque {
		t.Errorf("in the end a survivor has %+v", g)
	}
}
