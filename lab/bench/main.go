// Bench measures hlpr, BIRD and FRR one after another on the same input, each in network namespaces of
// its own, and prints medians and ratios. scripts/bench builds and starts it; docs/performance.md has the method.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"hlpr/internal/lab/namespace"
	"hlpr/lab"
)

const isolatedVariable = "HLPR_BENCH_ISOLATED"

// A bench is one run of the program.
type bench struct {
	ctx      context.Context
	hlpr     string
	routers  []daemon
	table    table
	runs     int
	soak     time.Duration
	topology string
	sizes    sizes
	report
}

var suites = []struct {
	name string
	run  func(*bench) error
}{
	{"table", (*bench).fullTable}, {"tenth", (*bench).tenth}, {"export", (*bench).export}, {"hlp", (*bench).hlpTable},
	{"signed", (*bench).signedTable}, {"fpv", (*bench).fpvRate}, {"lsa", (*bench).lsaTime}, {"restart", (*bench).restarts}, {"soak", (*bench).flap},
	{"exchange", (*bench).exchangeFails}, {"filter", (*bench).filtered}, {"events", (*bench).smallEvents}, {"peers", (*bench).silentPeers},
}

func main() {
	if os.Getenv(isolatedVariable) == "" {
		os.Exit(isolate())
	}
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// isolate runs this program again, off the machine's network.
func isolate() int {
	signal.Ignore(os.Interrupt) // the inner one gets it too, and cleans up
	for _, attributes := range namespace.Isolations() {
		inner := exec.Command("/proc/self/exe", os.Args[1:]...)
		inner.Env, inner.Stdout, inner.Stderr, inner.SysProcAttr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr, attributes
		attributes.Pdeathsig = syscall.SIGTERM
		_ = inner.Run()
		if inner.ProcessState != nil {
			return inner.ProcessState.ExitCode()
		}
	}
	fmt.Fprintln(os.Stderr, "bench:", lab.ErrNoNamespaces)
	return 1
}

func run() (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{ctx: ctx}
	var names []string
	for _, s := range suites {
		names = append(names, s.name)
	}
	flag.StringVar(&b.hlpr, "hlpr", "hlpr", "the `executable` to measure")
	flag.IntVar(&b.runs, "runs", 3, "how often to measure each figure")
	flag.DurationVar(&b.soak, "soak", 10*time.Minute, "how long routes flap")
	flag.StringVar(&b.topology, "topology", "", "a `file` of AS relationships, for the LSAs in its largest hierarchy and AS3356's")
	only := flag.String("only", strings.Join(names, ","), "the `suites` to run")
	routers := flag.String("routers", "hlpr,bird,frr", "the `routers` to measure; one that is not installed is left out")
	size := flag.Int("prefixes", 900_000, "the size of the synthetic table, if no pfx2as file is named")
	b.sizes.defineFlags()
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: scripts/bench [FLAGS] [PFX2AS...]")
		flag.PrintDefaults()
	}
	flag.Parse()
	wanted := strings.Split(*only, ",")
	if i := slices.IndexFunc(wanted, func(name string) bool { return !slices.Contains(names, name) }); i >= 0 {
		return fmt.Errorf("there is no suite %q; the suites are %s", wanted[i], strings.Join(names, ", "))
	} else if b.runs < 1 || *size < 1000 || *size > mostSynthetic {
		return fmt.Errorf("-runs must be at least 1, and -prefixes from 1000 to %d", mostSynthetic)
	}
	if err := cmp.Or(b.sizes.check(), allowDescriptors(), b.findRouters(strings.Split(*routers, ","))); err != nil {
		return err
	}
	b.table, err = loadTable(flag.Args(), *size)
	if err != nil {
		return err
	}
	fmt.Printf("table: %d prefixes of %d origins\n", b.table.prefixes(), len(b.table))

	for _, s := range suites {
		if slices.Contains(wanted, s.name) && err == nil {
			err = s.run(b)
		}
	}
	return errors.Join(err, b.print(os.Stdout, b.routers))
}

// allowDescriptors lets the routers have a socket for each peer. Go raises the limit for itself, but not for its children.
func allowDescriptors() error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

// measure runs one experiment the wanted number of times, each on a fresh rig.
func (b *bench) measure(routers []daemon, plan plan, experiment func(*rig) error) error {
	for range b.runs {
		for _, d := range routers {
			r, err := newRig(b, d, plan)
			if err == nil {
				err = experiment(r)
			}
			err = errors.Join(err, r.close(err != nil))
			if err != nil && (d.name == "hlpr" || b.ctx.Err() != nil) {
				return fmt.Errorf("%s: %w", d.name, err)
			} else if err != nil { // another router's failure costs only its own figures
				fmt.Fprintf(os.Stderr, "bench: %s: %v\n", d.name, err)
			}
		}
	}
	return nil
}

// ours is the routers for what only hlpr can do.
func (b *bench) ours() []daemon { return b.among("hlpr") }

func (b *bench) among(names ...string) []daemon {
	return slices.DeleteFunc(slices.Clone(b.routers), func(d daemon) bool { return !slices.Contains(names, d.name) })
}
