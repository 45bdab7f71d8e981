package flat

// A Ref names a value in a Pool. Equal values have equal Refs, and the zero Ref names nothing.
type Ref uint32

// A Pool keeps one copy of each distinct value for as long as somebody refers to it.
// The zero Pool is ready to use.
type Pool[V comparable] struct {
	refs   map[V]Ref
	values []pooled[V]
	free   []Ref
	last   Ref // rows come in runs of one value, so this saves most look-ups
}

type pooled[V comparable] struct {
	value V
	users uint32
}

// Acquire returns the Ref of v, which stays valid until it is released.
func (p *Pool[V]) Acquire(v V) Ref {
	if p.last == 0 || p.values[p.last-1].value != v {
		if p.last = p.refs[v]; p.last == 0 {
			p.last = p.add(v)
		}
	}
	p.values[p.last-1].users++
	return p.last
}

func (p *Pool[V]) add(v V) Ref {
	var r Ref
	if n := len(p.free); n > 0 {
		r, p.free = p.free[n-1], p.free[:n-1]
		p.values[r-1].value = v
	} else {
		p.values = append(p.values, pooled[V]{value: v})
		r = Ref(len(p.values))
	}
	if p.refs == nil {
		p.refs = map[V]Ref{}
	}
	p.refs[v] = r
	return r
}

// Release gives up one use of r. Releasing the zero Ref does nothing.
func (p *Pool[V]) Release(r Ref) {
	if r == 0 {
		return
	}
	slot := &p.values[r-1]
	if slot.users--; slot.users == 0 {
		delete(p.refs, slot.value)
		*slot = pooled[V]{}
		p.free = append(p.free, r)
		p.last = 0
	}
}

// Replace makes *r refer to v, and reports whether that is a change.
func (p *Pool[V]) Replace(r *Ref, v V) bool {
	old := *r
	*r = p.Acquire(v)
	p.Release(old)
	return *r != old
}

// Value returns what r names; for the zero Ref that is the zero value.
func (p *Pool[V]) Value(r Ref) (v V) {
	if r != 0 {
		v = p.values[r-1].value
	}
	return v
}
