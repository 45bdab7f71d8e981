package lib

import (
	"fmt"

	"hlpr/hlp"
	"hlpr/hlp/linkstate"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/ipc/schema"
)

const (
	// eventsPerTurn keeps a flood from pushing all else out of the list of events.
	eventsPerTurn = 20
	// namedDestinations is how many destinations an event lists before it stands for any.
	namedDestinations = 64
)

// recordLinks notes the links that have changed. Those that only come into scope or leave it are no news,
// but for our own.
func recordLinks(node *proc.Node, self hlp.ASN, before *bus.Table[hlp.Link, hlp.FloodedLSA], changes linkstate.Changes) {
	var affected []hlp.ASN
	if len(changes.Routes) <= namedDestinations {
		for _, r := range changes.Routes {
			affected = append(affected, r.Destination)
		}
	}
	recorded := 0
	for _, f := range changes.Floods {
		old, known := before.Get(f.Link)
		ours := f.Link.Provider == self || f.Link.Customer == self
		if old.Cost == f.Cost || !ours && (!known || f.LSA == hlp.LSA{}) {
			continue
		}
		what := "is down"
		if f.Up() && old.Up() {
			what = "now costs " + f.Cost.String()
		} else if f.Up() {
			what = "is up"
		}
		text := fmt.Sprintf("link %v-%v %s", f.Link.Provider, f.Link.Customer, what)
		node.Record(schema.Event{Kind: schema.LinkEvent, Text: text, ASes: hlp.PathOf(affected...)})
		recorded++
		if recorded == eventsPerTurn {
			return
		}
	}
}
