package configs

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	toml "hlpr/internal/configs/tomlfile"
)

const (
	defaultWatchdog = 15 * time.Second
	defaultWeb      = "127.0.0.1:7180"
)

// A process's name is part of subjects on the bus, and of paths in the router's directory.
var (
	processName   = regexp.MustCompile(`^[A-Za-z][\w-]{0,31}$`)
	reservedNames = []string{"operator", "viewer", "supervisor", "process", "credentials"}
)

// alwaysListed are the keys that callers can count on in Config.Processes. A further built-in process needs no entry.
var alwaysListed = []string{"finder", "session", "lib", "decision", "rib", "fea", "probe", "rpki", "web"}

// Supervisor is the [supervisor] table.
type Supervisor struct {
	Watchdog time.Duration
}

// Process is a [process.NAME] table. For a built-in NAME, the zero Process is hlpr's own, started by the supervisor.
type Process struct {
	Command []string
	Manual  bool
}

// Web is the [web] table.
type Web struct {
	Listen netip.AddrPort // unset if there is no web process
	Hosts  []string       // the names by which it may be asked, besides localhost and any address
}

// Bus is the [bus] table. Without a URL, the finder runs a NATS server of its own.
type Bus struct {
	URL             string `json:"url,omitempty"`
	CAFile          string `json:"ca_file,omitempty"`
	CertFile        string `json:"cert_file,omitempty"`
	KeyFile         string `json:"key_file,omitempty"`
	CredentialsFile string `json:"credentials_file,omitempty"`
	User            string `json:"user,omitempty"`
	PasswordFile    string `json:"password_file,omitempty"`
}

func readOperation(file *toml.Table, c *Config) {
	c.Supervisor.Watchdog = toml.Get(file.Table("supervisor"), "watchdog", defaultWatchdog, toml.Duration(time.Second, time.Hour))
	web := file.Table("web")
	if listen := toml.Get(web, "listen", netip.MustParseAddrPort(defaultWeb), addressAndPort); file.Has("web") {
		c.Web.Listen = listen
	}
	c.Web.Hosts = toml.List(web, "hosts", hostName)
	c.Bus = readBus(file.Table("bus"))
	c.Processes = readProcesses(file.Table("process"))
}

func readProcesses(all *toml.Table) map[string]Process {
	processes := map[string]Process{}
	for _, name := range alwaysListed {
		processes[name] = Process{}
	}
	for _, name := range all.Keys() {
		t := all.Table(name)
		t.Label = "process " + name
		p := Process{Command: toml.List(t, "command", toml.String), Manual: toml.Get(t, "manual", false, toml.Bool)}
		switch {
		case !processName.MatchString(name):
			all.Failf(name, `%q is no name for a process: use up to 32 letters, digits, "-" and "_", and start with a letter`, name)
		case slices.Contains(reservedNames, name):
			all.Failf(name, "the name %q is reserved", name)
		case t.Has("command") && (p.Manual || len(p.Command) == 0 || p.Command[0] == ""),
			!t.Has("command") && !p.Manual && !t.HasUnknown() && !slices.Contains(alwaysListed, name):
			t.Failf("command", `give either a command, as in ["/usr/local/bin/mine", "--flag"], or manual = true`)
		}
		processes[name] = p
	}
	return processes
}

func readBus(t *toml.Table) Bus {
	file := func(key string) string { return toml.Get(t, key, "", absolutePath) }
	b := Bus{
		URL: toml.Get(t, "url", "", busURL), CAFile: file("ca_file"), CertFile: file("cert_file"), KeyFile: file("key_file"),
		CredentialsFile: file("credentials_file"), User: toml.Get(t, "user", "", toml.String),
		PasswordFile: toml.Get(t, "password_file", "", secretPath),
	}
	for _, pair := range [][2]string{{"cert_file", "key_file"}, {"user", "password_file"}} {
		if t.Has(pair[0]) != t.Has(pair[1]) {
			t.Failf(pair[0], "%s and %s go together", pair[0], pair[1])
		}
	}
	if !t.Has("url") && b != (Bus{}) {
		t.Failf("url", "url is required; without it the finder runs a server of its own, which needs no settings")
	}
	return b
}

func busURL(v any) (string, error) {
	s, err := toml.String(v)
	u, parseErr := url.Parse(s)
	switch {
	case err != nil:
		return "", err
	case parseErr != nil || u.Scheme != "nats" && u.Scheme != "tls" || u.Host == "":
		return "", errors.New(`expected a URL such as "tls://bus.example:4222" or "nats://192.0.2.1:4222"`)
	case strings.Contains(s, "@"):
		return "", errors.New("a password does not belong in this file; use user and password_file")
	}
	return s, nil
}

var hostPattern = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*$`)

func hostName(v any) (string, error) {
	s, err := toml.String(v)
	if err == nil && !hostPattern.MatchString(s) {
		err = fmt.Errorf(`%q is not a host name without a port, such as "router.example"`, s)
	}
	return strings.ToLower(s), err
}

func absolutePath(v any) (string, error) {
	s, err := toml.String(v)
	if err == nil && !filepath.IsAbs(s) {
		err = fmt.Errorf("%q must be an absolute path", s)
	}
	return s, err
}

// secretPath does not repeat a bad value, which may be the secret itself.
func secretPath(v any) (string, error) {
	s, err := absolutePath(v)
	if err != nil {
		return "", errors.New("it must be an absolute path, of the file that holds the secret")
	}
	return s, nil
}

func addressAndPort(v any) (netip.AddrPort, error) {
	s, err := toml.String(v)
	at, parseErr := netip.ParseAddrPort(s)
	if err == nil && (parseErr != nil || at.Port() == 0) {
		err = fmt.Errorf(`%q is not an address and a port, such as "127.0.0.1:7180" or "[::]:7180"`, s)
	}
	return at, err
}
