package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"hlpr/hlp"
	"hlpr/internal/system/textfile"
	"hlpr/lab/topology"
)

// An Action is what an event does to its links.
type Action string

// The actions.
const (
	Fail    Action = "fail"
	Restore Action = "restore"
	SetCost Action = "cost"
)

// An Event changes the links between two ASes, or all those of one router.
type Event struct {
	Action Action
	Links  []topology.Edge
	Cost   hlp.Cost
	// A timed event comes After the one before. Any other waits until the network is quiet.
	Timed bool
	After time.Duration
}

var errEventSyntax = errors.New(`expected "fail A B", "restore A B" or "cost A B 5", perhaps behind a time such as "after 10ms"`)

// ParseEvent reads the words of an event, such as "after 10ms restore C E".
func ParseEvent(g *topology.Graph, words []string) (e Event, err error) {
	if len(words) > 2 && strings.EqualFold(words[0], "after") {
		e.After, err = time.ParseDuration(words[1])
		if err != nil || e.After < 0 || e.After > longestWait {
			return e, fmt.Errorf("%q is not a time of up to %v, such as 10ms", words[1], longestWait)
		}
		e.Timed, words = true, words[2:]
	}
	if len(words) < 2 {
		return e, errEventSyntax
	}
	e.Action, words = Action(strings.ToLower(words[0])), words[1:]
	if e.Action == SetCost {
		last := words[len(words)-1]
		cost, err := strconv.ParseUint(last, 10, 32)
		e.Cost, words = hlp.Cost(cost), words[:len(words)-1]
		if err != nil || cost < 1 || e.Cost > hlp.MaxLinkCost {
			return e, fmt.Errorf("%q is not a cost from 1 to %v", last, hlp.MaxLinkCost)
		}
	}
	if len(words) == 0 || len(words) > 2 || e.Action != Fail && e.Action != Restore && e.Action != SetCost {
		return e, errEventSyntax
	}
	e.Links, err = g.Between(words...)
	return e, err
}

// LoadScript reads a file with an event on each line.
func LoadScript(g *topology.Graph, path string) (script []Event, err error) {
	err = textfile.Records(path, "", func(words []string) error {
		e, err := ParseEvent(g, words)
		script = append(script, e)
		return err
	})
	if err == nil && len(script) == 0 {
		err = &textfile.Error{File: path, Err: errors.New("the script has no event")}
	}
	return script, err
}

// Describe returns the words of an event.
func (e Event) Describe(g *topology.Graph) string {
	var names []string
	for _, link := range e.Links {
		names = append(names, g.LinkName(link))
	}
	text := fmt.Sprintf("%s %s", e.Action, strings.Join(slices.Compact(names), " "))
	if e.Action == SetCost {
		text += " " + e.Cost.String()
	}
	if e.Timed {
		text = fmt.Sprintf("after %v %s", e.After, text)
	}
	return text
}

// An Outcome is what followed an event, up to the next one.
type Outcome struct {
	Traffic
	Time  time.Duration // from the event to the last update
	Quiet bool          // the network had converged when the next event came
}

// longestWait is how long a network may take to go quiet, in simulated time.
const longestWait = 1000 * time.Hour

// Play runs a script.
func (n *Network) Play(ctx context.Context, script []Event) ([]Outcome, error) {
	var outcomes []Outcome
	for i, e := range script {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		for _, link := range e.Links {
			if e.Action == SetCost {
				n.SetCost(link, e.Cost)
			} else {
				n.SetLink(link, e.Action == Restore)
			}
		}
		start, timed := n.now, i+1 < len(script) && script[i+1].Timed
		var o Outcome
		if timed {
			o.Quiet = n.Run(script[i+1].After)
			n.now = start + script[i+1].After
		} else {
			o.Quiet = n.Run(longestWait)
		}
		if !timed && !o.Quiet {
			return nil, fmt.Errorf("the updates do not end after %q", e.Describe(n.graph))
		}
		o.Traffic = n.Traffic()
		o.Time = max(o.last-start, 0)
		outcomes = append(outcomes, o)
	}
	return outcomes, nil
}
