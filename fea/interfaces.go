package fea

import (
	"maps"
	"slices"

	"hlpr/internal/fea/rtnl"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/internal/rib/nexthop"
)

// readOneByOne is the most interfaces that are quicker to read singly than in a dump of all.
const readOneByOne = 64

// interfaces keeps track of the interfaces that work, and publishes their addresses.
type interfaces struct {
	working   map[int]*rtnl.Interface
	addresses *bus.Table[nexthop.Address, bus.None]
	stale     map[int]bool
}

func newInterfaces(node bus.Member) interfaces {
	return interfaces{map[int]*rtnl.Interface{}, bus.Own(node, schema.Addresses), map[int]bool{rtnl.AllInterfaces: true}}
}

func (s *interfaces) touch(index int)      { s.stale[index] = true }
func (s *interfaces) works(index int) bool { return s.working[index] != nil }

// publish reads the interfaces that were touched. It reports each that has begun to work or has another name,
// and without a name each that has ceased to.
func (s *interfaces) publish(changed func(index int, name string)) error {
	if len(s.stale) > readOneByOne || s.stale[rtnl.AllInterfaces] {
		s.stale = map[int]bool{rtnl.AllInterfaces: true}
	}
	for index := range s.stale {
		found, err := rtnl.Interfaces(index)
		if err != nil {
			return err
		}
		delete(s.stale, index)
		covered := []int{index}
		if index == rtnl.AllInterfaces {
			covered = slices.AppendSeq(slices.Collect(maps.Keys(s.working)), maps.Keys(found))
		}
		for _, index := range covered {
			s.set(index, found[index], changed)
		}
	}
	return nil
}

func (s *interfaces) set(index int, found *rtnl.Interface, changed func(int, string)) {
	var old, next rtnl.Interface
	if s.works(index) {
		old = *s.working[index]
	}
	delete(s.working, index)
	if found != nil {
		next, s.working[index] = *found, found
	}
	stays := map[nexthop.Address]bool{}
	for _, a := range next.Addresses {
		stays[a] = true
		s.addresses.Set(a, bus.None{})
	}
	for _, a := range old.Addresses {
		if !stays[a] {
			s.addresses.Delete(a)
		}
	}
	if old.Name != next.Name {
		changed(index, next.Name)
	}
}
