package rig

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hlpr/hlp"
	"hlpr/lab"
	"hlpr/lab/topology"
)

// A Star is a lab with a daemon of another make at its hub, which is the provider of four of our routers.
// Packets between those pass through it.
type Star struct {
	*Network
	Files string // of the daemon's files
	kills []func()
}

// A Spoke is one of our routers. Of the two ends of its session, exactly one connects.
type Spoke struct {
	Link      int
	Name      string
	ASN       hlp.ASN
	Transport lab.Family
	Passive   bool
}

// Path returns the path of one of the daemon's files.
func (s *Star) Path(name string) string { return filepath.Join(s.Files, name) }

// Write writes one of the daemon's files, and returns its path.
func (s *Star) Write(name, text string) string {
	check(s, os.WriteFile(s.Path(name), []byte(text), 0o600))
	return s.Path(name)
}

// Spawn runs a program at the hub until it is killed, or the test ends.
func (s *Star) Spawn(name string, args ...string) {
	log, err := os.OpenFile(s.Path(name+".log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(s, err)
	pidFile, ended := s.Write(name+".process", ""), make(chan struct{})
	go func() {
		defer close(ended)
		defer log.Close()
		script := []string{"sh", "-c", `echo $$ >"$0" && exec "$@"`, pidFile}
		status, err := s.Exec(context.Background(), s.Node(Hub), append(script, args...), os.Stdin, log, log)
		fmt.Fprintln(log, "ended:", status, err)
	}()
	var pid int
	eventually(s, func() error {
		text, _ := os.ReadFile(pidFile)
		pid, err = strconv.Atoi(strings.TrimSpace(string(text)))
		return err
	})
	s.kills = append(s.kills, func() {
		select {
		case <-ended:
			s.Errorf("%s has ended by itself", name)
		default:
			check(s, syscall.Kill(pid, syscall.SIGKILL))
			<-ended
		}
	})
}

// KillDaemon gives it no chance to say goodbye, or to remove its routes.
func (s *Star) KillDaemon() {
	for _, kill := range s.kills {
		kill()
	}
	s.kills = nil
}

func (s *Star) checkDaemonLogs() {
	logs, _ := filepath.Glob(s.Path("*.log"))
	for _, path := range logs {
		log, _ := os.ReadFile(path)
		checkLog(s, filepath.Base(path), string(log))
	}
}

// The name and the AS of a star's hub.
const (
	Hub            = "Hub"
	HubASN hlp.ASN = 64500
)

// The spokes of a star, and pairs whose packets cross its hub.
var (
	Dials4   = Spoke{0, "Dials4", 4200000001, lab.IPv4, false}
	Dials6   = Spoke{1, "Dials6", 64497, lab.IPv6, false}
	Accepts4 = Spoke{2, "Accepts4", 64498, lab.IPv4, true}
	Accepts6 = Spoke{3, "Accepts6", 4200000002, lab.IPv6, true}
	Spokes   = []Spoke{Dials4, Dials6, Accepts4, Accepts6}

	AcrossTheHub = [][2]string{{Dials4.Name, Accepts6.Name}, {Dials6.Name, Accepts4.Name}, {Dials4.Name, Hub}}
)

// Address returns the spoke's address on its link. The hub has the one before.
func (p Spoke) Address(f lab.Family) netip.Addr {
	if f == lab.IPv4 {
		return netip.MustParseAddr(fmt.Sprint("198.19.0.", 4*p.Link+2))
	}
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:ffff:%d::2", p.Link))
}

// HubAddress returns the hub's end of the spoke's session.
func (p Spoke) HubAddress() string { return p.Address(p.Transport).Prev().String() }

// AroundHub starts a lab that has an unmanaged hub.
func AroundHub(t *testing.T, g *topology.Graph) *Star {
	dir, err := os.MkdirTemp("", "hub") // the test's name would make the paths of sockets too long
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	s := &Star{Network: StartNetwork(t, g), Files: dir}
	t.Cleanup(func() {
		s.KillDaemon()
		s.checkDaemonLogs()
	})
	return s
}
