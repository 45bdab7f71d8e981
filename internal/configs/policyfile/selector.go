package policyfile

import (
	"fmt"
	"slices"

	"hlpr/hlp"
	"hlpr/hlp/policy"
	toml "hlpr/internal/configs/tomlfile"
)

// session reads a selector for sessions of this router. Of the internal ones, only BGP's have rules.
func (r Router) session(v any) (policy.Selector, error) {
	s, err := r.selector(v)
	if err != nil || s.Relation != 0 {
		return s, err
	}
	switch selected := r.selected(s); {
	case len(selected) == 0:
		return s, fmt.Errorf("%v is not a neighbor", s)
	case selected[0].Relation != hlp.Internal:
		return s, nil
	case !slices.ContainsFunc(selected, func(n Neighbor) bool { return n.BGP }):
		return s, fmt.Errorf("%v is internal, and HLP's policy applies where a route enters or leaves the AS; name the neighbor there", s)
	case s.ASN != 0:
		return s, fmt.Errorf(`%v is our own AS; name its routers by address, or all of them as "internal"`, s)
	}
	return s, nil
}

// entry reads a selector for where a route has come from, which may be a neighbor of another of our routers.
func (r Router) entry(v any) (policy.Selector, error) {
	s, err := r.session(v)
	if s.ASN != 0 && s.ASN != r.ASN && len(r.selected(policy.Selector{Relation: hlp.Internal})) > 0 {
		return s, nil
	}
	return s, err
}

// external refuses the selectors of internal neighbors.
func (r Router) external(parse toml.Parser[policy.Selector]) toml.Parser[policy.Selector] {
	return func(v any) (policy.Selector, error) {
		s, err := parse(v)
		if r.isInternal(s) {
			return s, fmt.Errorf("%v is internal, and this applies where a route enters or leaves the AS; name the neighbor there", s)
		}
		return s, err
	}
}

func (r Router) selector(v any) (s policy.Selector, err error) {
	if _, isText := v.(string); !isText {
		s.ASN, err = r.ParseASN(v)
		return s, err
	}
	s, err = toml.Text[policy.Selector](v)
	if err == nil && s.Relation != hlp.Internal {
		return s, nil
	}
	if asn, unnamed := r.ParseASN(v); unnamed == nil { // a topology may call an AS by any other word
		return policy.Selector{ASN: asn}, nil
	}
	return s, err
}

func (r Router) selected(s policy.Selector) (selected []Neighbor) {
	for i := range r.Neighbors {
		if s.Selects(r.Neighbors[i].Neighbor) {
			selected = append(selected, r.Neighbors[i])
		}
	}
	return selected
}
