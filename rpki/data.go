package rpki

import (
	"fmt"
	"slices"

	"hlpr/hlp"
)

// The limits on what one source may say. In July 2025 the RPKI had 723,524 VRPs and 100 ASPA records.
const (
	MaxVRPs      = 4_000_000
	MaxASPAs     = 250_000
	MaxProviders = 10_000 // of one customer

	maxAuthorizations = 4_000_000 // the providers of all customers
)

// Data is a validator's findings. The zero Data is empty.
type Data struct {
	VRPs  Set
	ASPAs map[hlp.ASN]hlp.Path // each customer's providers, in rising order

	authorizations int
}

// Add adds a VRP, unless it is faulty or one too many.
func (d *Data) Add(v VRP) error {
	if err := v.Check(); err != nil {
		return err
	}
	if d.VRPs.Len() >= MaxVRPs && !d.VRPs.Has(v) {
		return fmt.Errorf("there are more VRPs than the limit of %d", MaxVRPs)
	}
	d.VRPs.Put(v, true)
	return nil
}

// Authorize adds to a customer's providers. AS0 stands for none, and is left out.
func (d *Data) Authorize(customer hlp.ASN, providers []hlp.ASN) error {
	old, known := d.ASPAs[customer]
	all := slices.DeleteFunc(append(old.ASes(), providers...), func(as hlp.ASN) bool { return as == 0 })
	slices.Sort(all)
	all = slices.Compact(all)
	d.authorizations += len(all) - old.Len()
	switch {
	case customer == 0:
		return fmt.Errorf("%v cannot be a customer", customer)
	case len(all) > MaxProviders:
		return fmt.Errorf("%v has more providers than the limit of %d", customer, MaxProviders)
	case !known && len(d.ASPAs) >= MaxASPAs, d.authorizations > maxAuthorizations:
		return fmt.Errorf("there are more ASPA records than the limit of %d, with %d providers in all", MaxASPAs, maxAuthorizations)
	case d.ASPAs == nil:
		d.ASPAs = map[hlp.ASN]hlp.Path{}
	}
	d.ASPAs[customer] = hlp.PathOf(all...)
	return nil
}
