package inputfile

import (
	"fmt"
	"time"
)

// A Limit bounds one kind of file.
type Limit struct {
	Kind  string        // with its article, for error messages
	Bytes int64         // both as the file is stored, and unpacked
	Wait  time.Duration // how long a pipe may take to end; zero for as long as it has a writer
}

// The limits, as docs/limits.md lists them. A running router reads the first three, and must not hang on them.
var (
	Password      = Limit{"a password file", 4 << 10, time.Second}
	TOML          = Limit{"a TOML file", 4 << 20, 5 * time.Second}
	PEM           = Limit{"a file of keys or certificates", 1 << 20, time.Second}
	Script        = Limit{"a script", 1 << 20, 0}
	Relationships = Limit{"a file of AS relationships", 64 << 20, 0}
	Origins       = Limit{"a prefix map", 128 << 20, 0}
	Data          = Limit{"a data file", 512 << 20, 0}
	MRT           = Limit{"an MRT file", 64 << 30, 0}
)

// Routing data packs to a thirtieth at best. A file that does far better is refused without waiting for its limit.
const (
	maxRatio  = 250
	ratioFrom = 16 << 20
)

// Check refuses a size beyond the limit.
func (l Limit) Check(size int64) error {
	if size <= l.Bytes {
		return nil
	}
	n, units := l.Bytes, []string{"bytes", "KiB", "MiB", "GiB"}
	for ; n%1024 == 0 && len(units) > 1; units = units[1:] {
		n /= 1024
	}
	return fmt.Errorf("it holds more than %d %s, which is the limit for %s", n, units[0], l.Kind)
}
