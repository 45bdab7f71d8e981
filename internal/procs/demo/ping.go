package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"hlpr/lab"
)

// Ping sends a probe in both families at once, and prints what became of it.
// It returns how many links the packets crossed. A lost packet is an error.
func Ping(ctx context.Context, out io.Writer, l *lab.Lab, probe lab.Probe) (links int, err error) {
	var echoes [len(lab.Families)]lab.Echoes
	var errs [len(lab.Families)]error
	var both sync.WaitGroup
	for i, family := range lab.Families {
		p := probe
		p.Family = family
		both.Go(func() { echoes[i], errs[i] = l.Ping(ctx, p) })
	}
	both.Wait()
	if err := errors.Join(errs[:]...); err != nil {
		return 0, err
	}

	for i, e := range echoes {
		family := lab.Families[i]
		fmt.Fprintf(out, "%s (%v) to %s (%v): %d of %d packets came back", l.Graph.ASes[probe.From].Name, lab.Host(probe.From, family),
			l.Graph.ASes[probe.To].Name, lab.Host(probe.To, family), e.Received, e.Sent)
		if e.Received > 0 {
			fmt.Fprintf(out, ", over %d links", e.Links)
		}
		if e.Error != "" {
			fmt.Fprintf(out, " (%s)", e.Error)
		}
		fmt.Fprintln(out)
		if e.Received < e.Sent {
			err = errors.New("packets were lost")
		}
	}
	return echoes[0].Links, err
}
