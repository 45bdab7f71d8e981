package ipc_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"strings"
	"testing"

	"hlpr/configs"
	"hlpr/internal/testenv"
	"hlpr/ipc"
)

func (b *bus) reload(more string) error {
	check(b, os.WriteFile(b.config, []byte(ourRouter+more), 0o600))
	ctx, cancel := context.WithTimeout(b.Context(), testenv.Patience)
	defer cancel()
	_, err := ipc.CallOnce(ctx, b.dir, ipc.Reload, ipc.ReloadRequest{})
	return err
}

func (b *bus) mustReload(more string) {
	b.Helper()
	check(b, b.reload(more))
}

func wantError(t testing.TB, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

// followConfig returns a function that tells the configuration in force in a process.
func (b *bus) followConfig(name string, veto func(*configs.Config) error) func() *configs.Config {
	var config *configs.Config
	p := b.start(name, func(n *ipc.Node) {
		var err error
		config, err = ipc.Configuration(b.Context(), n)
		check(b, err)
		ipc.OnReload(n, veto, func(c *configs.Config) { config = c })
	})
	return func() (now *configs.Config) {
		p.do(func() { now = config })
		return now
	}
}

func neighbor(description string) string {
	return fmt.Sprintf("[[neighbor]]\naddress = '192.0.2.2'\nasn = 64501\nrelation = 'customer'\ndescription = %q\n", description)
}

// hardToPack returns a rule whose prefixes take more than a message, even when compressed.
func hardToPack(size int) string {
	var text strings.Builder
	random := rand.NewChaCha8([32]byte{})
	for range size {
		address := netip.MustParseAddr("2001:db8::").As16()
		_, _ = random.Read(address[4:]) // it never fails
		fmt.Fprintf(&text, "'%v/128',\n", netip.AddrFrom16(address))
	}
	return "[[import]]\naction = 'reject'\nprefixes = [" + text.String() + "]\n"
}

func TestAFileThatOutgrowsAMessageLoadsAndItsListIsKept(t *testing.T) {
	testenv.Long(t)
	const size = 72_000
	b, rule := newBus(t), hardToPack(size)
	inForce := b.followConfig("reader", nil)
	b.mustReload(neighbor("before") + rule)
	before := inForce()
	if got := len(before.Policy.Import[0].Prefixes); got != size {
		t.Fatalf("the process has %d prefixes", got)
	}
	status, err := ipc.CallOnce(t.Context(), b.dir, ipc.Describe, ipc.None{})
	if err != nil || len(status.Gzip) < 1<<20 {
		t.Fatalf("the file packs to %d bytes (%v)", len(status.Gzip), err)
	}
	b.mustReload(neighbor("after") + rule)
	after := inForce()
	if after.Neighbors[0].Description != "after" || &after.Policy.Import[0].Prefixes[0] != &before.Policy.Import[0].Prefixes[0] {
		t.Errorf("the neighbor is %q, or the list was decoded again", after.Neighbors[0].Description)
	}
}

func TestAVetoKeepsEveryProcessAtItsRevision(t *testing.T) {
	b := newBus(t)
	inForce := b.followConfig("reader", nil)
	b.followConfig("other", func(c *configs.Config) error {
		if len(c.Neighbors) > 0 {
			return errors.New("no neighbors, please")
		}
		return nil
	})
	wantError(t, b.reload(neighbor("")), "other: no neighbors, please")
	if len(inForce().Neighbors) > 0 {
		t.Error("a process has applied what another has vetoed")
	}
}

func TestAProcessOfTheConfigurationIsAUserOnlyWhileItIsThere(t *testing.T) {
	b := newBus(t)
	viewer, err := b.dir.Password(ipc.Viewer)
	check(t, err)
	b.mustReload("[process.mine]\nmanual = true\n")
	node, err := ipc.DialAs(b.dir, "mine")
	check(t, err)
	_, err = ipc.Call(t.Context(), node, ipc.List, ipc.None{})
	node.Close()
	check(t, err)

	b.mustReload("")
	_, err = ipc.DialAs(b.dir, "mine")
	wantError(t, err, "refuses our password")
	if now, _ := b.dir.Password(ipc.Viewer); now != viewer {
		t.Error("the reloads have shut the viewers out")
	}
}
