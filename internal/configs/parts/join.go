package parts

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"hlpr/configs"
	"hlpr/internal/routing/policy"
)

// A Fetch returns the chunks with the given digests, and perhaps others.
type Fetch func([]Digest) (Chunks, error)

// A Joiner puts configurations together. It remembers the parts of the one in force and of the last candidate.
// What it remembers is shared among the configurations that it returns, so an unchanged prefix list is the very
// same slice. The zero Joiner is ready for use, by one goroutine at a time.
type Joiner struct{ inForce, candidate decoded }

type decoded map[Ref]any

// Join returns a configuration that is to be in force.
func (j *Joiner) Join(root Ref, fetch Fetch) (*configs.Config, error) {
	c, used, err := j.join(root, fetch)
	if err == nil {
		j.inForce, j.candidate = used, nil
	}
	return c, err
}

// Try returns a configuration that may never be in force.
func (j *Joiner) Try(root Ref, fetch Fetch) (*configs.Config, error) {
	c, used, err := j.join(root, fetch)
	j.candidate = used
	return c, err
}

func (j *Joiner) join(root Ref, fetch Fetch) (*configs.Config, decoded, error) {
	a := &assembly{joiner: j, fetch: fetch, chunks: Chunks{}, used: decoded{}}
	a.gather(root)
	all := part[index](a, root)
	refs := append([]Ref{all.General, all.Router, all.Statics}, all.Neighbors...)
	for _, r := range slices.Concat(all.Import, all.Export) {
		refs = append(refs, r.Rule, r.Prefixes)
	}
	a.gather(refs...)

	c := part[configs.Config](a, all.General)
	c.Router, c.Statics = part[configs.Router](a, all.Router), part[[]configs.Static](a, all.Statics)
	c.Policy.Import, c.Policy.Export = a.rules(all.Import), a.rules(all.Export)
	for _, ref := range all.Neighbors {
		c.Neighbors = append(c.Neighbors, part[configs.Neighbor](a, ref))
	}
	if a.err != nil {
		return nil, nil, a.err
	}
	return &c, a.used, nil
}

// An assembly is one run of a Joiner. After its first error it does nothing.
type assembly struct {
	joiner *Joiner
	fetch  Fetch
	chunks Chunks
	used   decoded
	err    error
}

// gather fetches the chunks of those parts that the joiner does not remember.
func (a *assembly) gather(refs ...Ref) {
	missing := map[Digest]bool{}
	for _, ref := range refs {
		if known := a.joiner.recall(ref); known != nil {
			a.used[ref] = known
			continue
		}
		for _, digest := range ref.digests() {
			missing[digest] = true
		}
	}
	if a.err == nil && len(missing) > 0 {
		a.chunks, a.err = a.fetch(slices.Collect(maps.Keys(missing)))
	}
}

func (j *Joiner) recall(ref Ref) any {
	if known, found := j.inForce[ref]; found {
		return known
	}
	return j.candidate[ref]
}

func part[T any](a *assembly, ref Ref) T {
	value, known := a.used[ref].(T)
	if known || a.err != nil {
		return value
	}
	data, err := a.chunks.read(ref)
	if err == nil {
		err = decodeMode.Unmarshal(data, &value)
	}
	if err != nil {
		a.err = fmt.Errorf("a part of the configuration makes no sense: %w", err)
	}
	a.used[ref] = value
	return value
}

func (c Chunks) read(ref Ref) (data []byte, _ error) {
	for _, digest := range ref.digests() {
		if digestOf(c[digest]) != digest {
			return nil, errors.New("a chunk does not match its digest")
		}
		data = append(data, c[digest]...)
	}
	return data, nil
}

func (a *assembly) rules(refs []ruleRef) (rules policy.Rules) {
	for _, ref := range refs {
		rule := part[policy.Rule](a, ref.Rule)
		if ref.Prefixes != "" {
			rule.Prefixes = part[prefixList](a, ref.Prefixes)
		}
		rules = append(rules, rule)
	}
	return rules
}
