package bus

import "slices"

// recountTicks is how long processes get to register with a finder that has come back, before we miss them.
const recountTicks = 3

// A discovery keeps track of the live interfaces whose names match a pattern.
type discovery struct {
	node     *Node
	matches  func(name string) bool
	onChange func(i Interface, alive bool)
	live     map[Interface]string // the incarnation that offers each

	listed  bool // the finder has answered once
	listing bool
	notices int // heard so far; a list that one has overtaken is asked for again
	recount int // ticks until the next list
}

// Discover reports, on the loop, each interface with a matching name that a process offers, and again when that
// process has gone. The node does not begin before it knows those that are there already, so onChange may
// [Follow] their tables.
func Discover(on Member, matches func(name string) bool, onChange func(i Interface, alive bool)) {
	n := on.busNode()
	d := &discovery{node: n, matches: matches, onChange: onChange, live: map[Interface]string{}}
	n.discoveries = append(n.discoveries, d)
	n.Post(d.list)
}

func (d *discovery) hear(notice Notice) {
	d.notices++
	if notice.Alive {
		d.add(notice.Instance)
		return
	}
	d.drop(func(incarnation string) bool { return incarnation == notice.Instance.Incarnation })
}

func (d *discovery) add(who Instance) {
	for _, i := range who.Interfaces {
		if !d.matches(i.Name) {
			continue
		}
		_, known := d.live[i]
		d.live[i] = who.Incarnation
		if !known {
			d.onChange(i, true)
		}
	}
}

func (d *discovery) drop(gone func(incarnation string) bool) {
	for i, incarnation := range d.live {
		if gone(incarnation) {
			delete(d.live, i)
			d.onChange(i, false)
		}
	}
}

func (d *discovery) tick() {
	d.recount = max(d.recount-1, -1)
	if d.recount == 0 {
		d.list()
	}
}

func (d *discovery) list() {
	if d.listing {
		d.recount = 1
		return
	}
	d.listing = true
	n, notices := d.node, d.notices
	n.helpers.Go(func() {
		instances, err := Call(n.life, n, List, None{})
		n.Post(func() {
			d.listing = false
			switch {
			case err != nil:
				d.recount = max(d.recount, 1)
			case notices != d.notices:
				d.list()
			default:
				d.adopt(instances)
			}
		})
	})
}

func (d *discovery) adopt(instances []Instance) {
	d.listed = true
	for _, who := range instances {
		d.add(who)
	}
	if d.recount > 0 {
		return // some may have yet to register again
	}
	d.drop(func(incarnation string) bool {
		return !slices.ContainsFunc(instances, func(who Instance) bool { return who.Incarnation == incarnation })
	})
}
