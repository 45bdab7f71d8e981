package configs

// Probe is the [probe] table. The zero Probe stands for none.
type Probe struct {
	Moves Moves
}

// Moves says what happens to a neighbor that the probe finds degraded.
type Moves string

// The moves.
const (
	MovesRank   Moves = "rank"   // its routes give way to others of their relation
	MovesWeight Moves = "weight" // it loses its share under multipath, and neighbors hear nothing of that
)
