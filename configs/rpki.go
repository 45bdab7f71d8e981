package configs

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	toml "hlpr/internal/configs/tomlfile"
)

// RPKI is the [rpki] table. The zero RPKI stands for none.
type RPKI struct {
	Server string // host:port
	File   string

	// Each of these is zero, unless it overrides what the server says.
	Refresh time.Duration
	Retry   time.Duration
	Expire  time.Duration
}

// Source returns the server or the file.
func (r RPKI) Source() string { return cmp.Or(r.Server, r.File) }

// Validates reports whether the router has a source of RPKI data.
func (c *Config) Validates() bool { return c.RPKI.Source() != "" }

func readRPKI(file *toml.Table) RPKI {
	const least = 100 * time.Millisecond // the upper bounds are those of RFC 8210, section 6
	t := file.Table("rpki")
	r := RPKI{
		Server:  toml.Get(t, "server", "", hostAndPort),
		File:    toml.Get(t, "file", "", absolutePath),
		Refresh: toml.Get(t, "refresh", 0, toml.Duration(least, 24*time.Hour)),
		Retry:   toml.Get(t, "retry", 0, toml.Duration(least, 2*time.Hour)),
		Expire:  toml.Get(t, "expire", 0, toml.Duration(time.Second, 48*time.Hour)),
	}
	switch {
	case !file.Has("rpki") || t.HasUnknown():
	case t.Has("server") == t.Has("file"):
		t.Failf("server", `give either a server, such as "192.0.2.1:323", or a file`)
	case t.Has("file") && t.Has("retry"):
		t.Failf("retry", "retry is for a server; a file is read again whenever it changes")
	case r.Expire != 0 && r.Expire <= r.Refresh:
		t.Failf("expire", "expire must be longer than refresh, which is %v", r.Refresh)
	}
	return r
}

func hostAndPort(v any) (string, error) {
	s, err := toml.String(v)
	host, port, _ := net.SplitHostPort(s) // both are empty on an error
	if n, portErr := strconv.ParseUint(port, 10, 16); err == nil && (portErr != nil || n == 0 || host == "" || strings.ContainsAny(host, " /@")) {
		err = fmt.Errorf(`%q is not a host and a port, such as "192.0.2.1:323" or "[2001:db8::1]:323"`, s)
	}
	return s, err
}
