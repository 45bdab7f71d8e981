package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"hlpr/internal/routing"
)

// MarshalBinary returns the packed form, which is empty for no route.
func (a Attributes) MarshalBinary() ([]byte, error) { return []byte(a.packed), nil }

// UnmarshalBinary is the inverse of MarshalBinary. It takes only what Pack could have made.
func (a *Attributes) UnmarshalBinary(b []byte) error {
	candidate := Attributes{string(b)}
	if len(b) > 0 && !candidate.canonical(b) {
		return errors.New("these bytes are not packed path attributes")
	}
	*a = candidate
	return nil
}

// canonical is given the packed form once more, as bytes.
func (a Attributes) canonical(b []byte) bool {
	fieldsEnd := fieldAtomicAggregate.offset(b[0])
	if len(b) < fieldsEnd {
		return false
	}
	// Each step returns nil for a fault, and the next one passes that on.
	communities := skipUnknown(skipPath(b[fieldsEnd:]))
	if communities == nil || !orderedCommunities(communities) {
		return false
	}
	var space [64]byte
	v := a.fields()
	return bytes.Equal(v.appendFields(space[:0], communities), b[:fieldsEnd])
}

func skipPath(b []byte) []byte {
	for open := false; len(b) >= 2; b = b[2+4*int(b[1]):] {
		sequence := b[0] == segmentSequence
		if b[0] == 0 {
			return b[1:]
		} else if !sequence && b[0] != segmentSet || sequence && open || b[1] == 0 || len(b) < 2+4*int(b[1]) {
			break
		}
		open = sequence && b[1] < maxSegment
	}
	return nil
}

func skipUnknown(b []byte) []byte {
	for last := byte(0); len(b) > 0; {
		if b[0] == 0 {
			return b[1:]
		}
		k, value, rest, ok := cutItem(b, 2)
		if !ok || k <= last || !kind(k).isListed(len(value)) {
			break
		}
		last, b = k, rest
	}
	return nil
}

func orderedCommunities(b []byte) bool {
	for last := b[:0]; len(b) > 0; last, b = b[:1+b[0]], b[1+b[0]:] {
		if b[0] != standardSize && b[0] != largeSize || len(b) <= int(b[0]) || bytes.Compare(last, b[:1+b[0]]) >= 0 {
			return false
		}
	}
	return true
}

type attributesJSON struct {
	Origin          string              `json:"origin"`
	Path            Path                `json:"path"`
	NextHop         netip.Addr          `json:"next_hop,omitzero"`
	LinkLocal       netip.Addr          `json:"link_local,omitzero"`
	MED             *uint32             `json:"med,omitzero"`
	LocalPref       *uint32             `json:"local_pref,omitzero"`
	AtomicAggregate bool                `json:"atomic_aggregate,omitzero"`
	Aggregator      Aggregator          `json:"aggregator,omitzero"`
	Communities     routing.Communities `json:"communities,omitzero"`
	OTC             routing.ASN         `json:"otc,omitzero"`
	Unknown         []Unknown           `json:"unknown,omitzero"`
	Partial         uint8               `json:"partial,omitzero"`
	OriginatorID    netip.Addr          `json:"originator_id,omitzero"`
	ClusterList     []netip.Addr        `json:"cluster_list,omitzero"`
}

// MarshalJSON returns an object with the attributes that are present, or null for no route.
func (a Attributes) MarshalJSON() ([]byte, error) {
	if a.IsZero() {
		return []byte("null"), nil
	}
	v := a.Unpack()
	j := attributesJSON{
		Origin: v.Origin.String(), Path: v.Path, NextHop: v.NextHop, LinkLocal: v.LinkLocal, AtomicAggregate: v.AtomicAggregate,
		Aggregator: v.Aggregator, Communities: v.Communities, OTC: v.OTC, Unknown: v.Unknown, Partial: v.Partial,
		OriginatorID: v.OriginatorID, ClusterList: v.ClusterList,
	}
	if v.HasMED {
		j.MED = &v.MED
	}
	if v.HasLocalPref {
		j.LocalPref = &v.LocalPref
	}
	return json.Marshal(j)
}

// UnmarshalJSON is the inverse of MarshalJSON.
func (a *Attributes) UnmarshalJSON(b []byte) error {
	j := &attributesJSON{Origin: IGP.String()}
	if err := json.Unmarshal(b, &j); err != nil {
		return err
	} else if j == nil {
		*a = Attributes{}
		return nil
	}
	origin := slices.Index(originNames[:], j.Origin)
	if origin < 0 {
		return fmt.Errorf("the origin %q is not one of igp, egp, incomplete", j.Origin)
	}
	v := Values{
		Origin: Origin(origin), Path: j.Path, NextHop: j.NextHop, LinkLocal: j.LinkLocal, AtomicAggregate: j.AtomicAggregate,
		Aggregator: j.Aggregator, Communities: j.Communities, OTC: j.OTC, Unknown: j.Unknown, Partial: j.Partial,
		OriginatorID: j.OriginatorID, ClusterList: j.ClusterList,
	}
	if j.MED != nil {
		v.MED, v.HasMED = *j.MED, true
	}
	if j.LocalPref != nil {
		v.LocalPref, v.HasLocalPref = *j.LocalPref, true
	}
	*a = v.Pack()
	return nil
}

// String returns the JSON form, for logs and tests.
func (a Attributes) String() string {
	b, _ := a.MarshalJSON() // it cannot fail
	return string(b)
}
