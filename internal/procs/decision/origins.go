package decision

import (
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"hlpr/hlp"
	"hlpr/hlp/decision"
	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/schema"
	"hlpr/rpki"
)

// revalidateInterval is the least time between two passes over all routes, for changes of VRPs.
const revalidateInterval = time.Second

// origins is the Decider's origin validation.
type origins struct {
	vrps      *bus.Follower // nil until they are first wanted
	set       rpki.Set
	pending   map[rpki.VRP]bool // changes that wait for the rest of their update
	changed   *bart.Lite        // the prefixes whose VRPs have changed; nil for none
	notBefore time.Time
	invalid   map[hlp.ASN]hlp.Prefixes
}

// configureOrigins makes a process that is starting wait for the VRPs, so that a restart lets no invalid route in.
func (d *Decider) configureOrigins(starting bool) {
	if (d.border.BGP.Invalid != nil) == d.config.Validates {
		return
	}
	d.border.BGP.Invalid = nil
	if d.config.Validates {
		d.border.BGP.Invalid = func(p netip.Prefix, origin hlp.ASN) bool {
			return d.origins.vrps.Complete() && d.origins.set.Validate(p, origin) == rpki.Invalid
		}
	}
	for p := range hlp.DefaultRoutes.All() {
		d.origins.touch(p)
	}
	if d.origins.vrps == nil {
		follow := bus.WatchInto[rpki.VRP, bus.None]
		if starting {
			follow = bus.FollowInto
		}
		d.origins.vrps = follow(d.node, schema.VRPs, d.origins.hear, d.origins.held)
	}
}

func (o *origins) held(yield func(rpki.VRP) bool) {
	for v := range o.set.All() {
		if !yield(v) {
			return
		}
	}
	for v, present := range o.pending {
		if present && !yield(v) {
			return
		}
	}
}

// hear keeps changes out of a set that is in use: half of an update can have a covering VRP, and lack the one that a route needs.
func (o *origins) hear(v rpki.VRP, _ bus.None, present bool) {
	switch {
	case !o.vrps.Complete():
		o.put(v, present)
	case o.set.Has(v) == present:
		delete(o.pending, v)
	case o.pending == nil:
		o.pending = map[rpki.VRP]bool{v: present}
	default:
		o.pending[v] = present
	}
}

func (o *origins) put(v rpki.VRP, present bool) {
	if o.set.Put(v, present) {
		o.touch(v.Prefix)
	}
}

func (o *origins) touch(p netip.Prefix) {
	if o.changed == nil {
		o.changed = &bart.Lite{}
	}
	if !o.changed.LookupPrefix(p) {
		o.changed.Insert(p)
	}
}

// revalidate looks again at the routes that changed VRPs cover. Half of a first snapshot would refute valid ones.
func (d *Decider) revalidate(now time.Time) {
	o := &d.origins
	if o.pending != nil && !o.vrps.Behind() {
		for v, present := range o.pending {
			o.put(v, present)
		}
		o.pending = nil
	}
	if o.changed == nil || d.config.Validates && !o.vrps.Complete() || now.Before(o.notBefore) {
		return
	}
	changed := o.changed
	o.changed, o.notBefore = nil, now.Add(revalidateInterval)
	time.AfterFunc(revalidateInterval, d.node.Wake)
	d.border.BGP.RevisitWithin(changed.OverlapsPrefix)
	for origin, record := range d.records.All() {
		for p := range record.Prefixes.All() {
			if changed.LookupPrefix(p) {
				d.validateRecord(origin, record.Prefixes)
				break
			}
		}
	}
}

// validateRecord only reports the prefixes of our own AS.
func (d *Decider) validateRecord(origin hlp.ASN, prefixes hlp.Prefixes) {
	before := d.origins.invalid[origin]
	if d.border.BGP.Invalid == nil && before.Size() == 0 {
		return
	}
	var invalid []netip.Prefix
	acquitted := before.Set()
	for p := range prefixes.All() {
		if d.border.BGP.Invalid == nil || !d.border.BGP.Invalid(p, origin) {
			continue
		}
		invalid = append(invalid, p)
		if !acquitted[p] {
			why := schema.Rejection{Reason: decision.InvalidOrigin.Reason(), Tolerated: origin == d.config.Self}
			d.node.Reject(hlp.Claim{Kind: hlp.PrefixClaim, AS: origin, Prefix: p}, why)
		}
		delete(acquitted, p)
	}
	for p := range acquitted {
		d.node.Acquit(hlp.Claim{Kind: hlp.PrefixClaim, AS: origin, Prefix: p})
	}
	packed, _ := hlp.PrefixesOf(invalid...) // they are part of a record
	d.origins.invalid[origin] = packed
	if len(invalid) == 0 {
		delete(d.origins.invalid, origin)
	}
	d.hlp.SetInvalid(origin, packed)
}
