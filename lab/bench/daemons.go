package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"hlpr/hlp"
)

// A daemon is a make of router.
type daemon struct {
	name    string
	program string
	// prepare writes a configuration into dir, and returns the commands to start.
	prepare func(program, dir string, neighbors []neighbor) ([][]string, error)
	// reload returns a command that applies the configuration, and what it prints if it does.
	reload func(program, dir string) (command []string, success string)
}

func (b *bench) findRouters(names []string) error {
	known := []daemon{
		{"hlpr", b.hlpr, prepareHLPR, reloadHLPR}, {"bird", "bird", prepareBIRD, reloadBIRD}, {"frr", "/usr/lib/frr/bgpd", prepareFRR, nil},
	}
	for _, name := range names {
		at := slices.IndexFunc(known, func(d daemon) bool { return d.name == name })
		if at < 0 {
			return fmt.Errorf("there is no router %q; the routers are hlpr, bird and frr", name)
		}
		d := known[at]
		version, err := exec.Command(d.program, "--version").CombinedOutput()
		if err != nil && name == "hlpr" {
			return fmt.Errorf("cannot run %s: %w", d.program, err)
		} else if err != nil || name == "frr" && !isRealRoot() {
			fmt.Printf("%s: left out; it is not installed, or needs root\n", name)
			continue
		}
		first, _, _ := strings.Cut(string(version), "\n")
		fmt.Printf("%s: %s\n", name, first)
		b.routers = append(b.routers, d)
	}
	return nil
}

func isRealRoot() bool {
	mapping, _ := os.ReadFile("/proc/self/uid_map")
	return strings.HasSuffix(strings.TrimSpace(string(mapping)), " 4294967295")
}

func write(dir, name string, text *strings.Builder) (path string, err error) {
	path = filepath.Join(dir, name)
	return path, os.WriteFile(path, []byte(text.String()), 0o644)
}

func prepareHLPR(program, dir string, neighbors []neighbor) ([][]string, error) {
	var b strings.Builder
	fmt.Fprintf(&b, "[router]\nasn = %d\nid = %q\n[fib]\nnexthop_compat = false\n", routerAS, routerID)
	for _, n := range neighbors {
		fmt.Fprintf(&b, "[[neighbor]]\naddress = %q\nasn = %d\nrelation = %q\nprotocol = %q\npassive = true\n",
			n.address, n.asn, n.relation, cmp.Or(n.protocol, "bgp"))
		if n.description != "" {
			fmt.Fprintf(&b, "description = %q\n", n.description)
		}
		if n.filter != nil {
			fmt.Fprintf(&b, "[[import]]\nfrom = %q\nprefixes = [%s]\naction = \"accept\"\n", n.address, list("%q", n.filter))
			fmt.Fprintf(&b, "[[import]]\nfrom = %q\naction = \"reject\"\n", n.address)
		}
	}
	config, err := write(dir, "hlpr.toml", &b)
	return [][]string{{program, "run", "--config", config, "--dir", filepath.Join(dir, "run")}}, err
}

func reloadHLPR(program, dir string) ([]string, string) {
	return []string{program, "reload", "--dir", filepath.Join(dir, "run")}, "Applied."
}

func list(format string, prefixes []netip.Prefix) string {
	var items []string
	for _, p := range prefixes {
		items = append(items, fmt.Sprintf(format, p))
	}
	return strings.Join(items, ",\n")
}

func prepareBIRD(program, dir string, neighbors []neighbor) ([][]string, error) {
	var b strings.Builder
	fmt.Fprintf(&b, "router id %s;\nlog stderr { warning, error, fatal, bug };\nprotocol device {}\n", routerID)
	b.WriteString("protocol kernel { ipv4 { export all; }; }\nprotocol kernel { ipv6 { export all; }; }\n")
	for _, n := range neighbors {
		fmt.Fprintf(&b, "protocol bgp { description %q; local as %d; neighbor %v as %d; passive; ipv4 { %s }; ipv6 { %s }; }\n",
			n.description, routerAS, n.address, n.asn, birdChannel(n, 0), birdChannel(n, 1))
	}
	config, err := write(dir, "bird.conf", &b)
	return [][]string{{program, "-f", "-c", config, "-s", filepath.Join(dir, "bird.ctl")}}, err
}

func birdChannel(n neighbor, f int) string {
	accepted := "all"
	filter := slices.DeleteFunc(slices.Clone(n.filter), func(p netip.Prefix) bool { return family(p) != f })
	if len(filter) > 0 {
		accepted = "where net ~ [" + list("%v", filter) + "]"
	} else if n.filter != nil {
		accepted = "none"
	}
	switch n.relation {
	case hlp.Customer:
		return "import " + accepted + "; export all;"
	case hlp.Peer: // the table lets it change a filter without the neighbor's help, as hlpr does
		return "import table; import " + accepted + "; export none;"
	}
	return "import " + accepted + "; export none;"
}

func reloadBIRD(_, dir string) ([]string, string) {
	return []string{"birdc", "-s", filepath.Join(dir, "bird.ctl"), "configure"}, "Reconfigur"
}

func prepareFRR(program, dir string, neighbors []neighbor) ([][]string, error) {
	var b, families strings.Builder
	fmt.Fprintf(&b, "route-map none deny 1\nrouter bgp %d\n bgp router-id %s\n no bgp ebgp-requires-policy\n", routerAS, routerID)
	for _, n := range neighbors {
		fmt.Fprintf(&b, " neighbor %v remote-as %d\n neighbor %[1]v passive\n", n.address, n.asn)
		fmt.Fprintf(&families, "  neighbor %v activate\n", n.address)
		if n.relation != hlp.Customer {
			fmt.Fprintf(&families, "  neighbor %v route-map none out\n", n.address)
		}
	}
	for _, family := range []string{"ipv4", "ipv6"} {
		fmt.Fprintf(&b, " address-family %s unicast\n%s exit-address-family\n", family, &families)
	}
	command := func(program, config string) []string {
		pid := filepath.Join(dir, filepath.Base(program)+".pid")
		return []string{program, "-f", config, "-i", pid, "-z", filepath.Join(dir, "zserv"), "--vty_socket", dir, "-P", "0"}
	}
	config, err := write(dir, "bgpd.conf", &b)
	commands := [][]string{command(filepath.Join(filepath.Dir(program), "zebra"), os.DevNull), command(program, config)}
	return commands, cmp.Or(err, os.Chmod(dir, 0o777)) // it runs as its own user
}
