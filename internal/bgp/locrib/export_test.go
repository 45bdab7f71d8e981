package locrib

// Peers counts the peers that a RIB remembers.
func Peers(r *RIB) int { return len(r.peers) }
