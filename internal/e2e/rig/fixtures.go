package rig

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/vishvananda/netns"

	"hlpr/hlp"
	"hlpr/internal/testenv"
)

// BothFamilies has an address in each prefix of AS7; see Multihomed.
var BothFamilies = []string{"198.18.7.1", "2001:db8:7::1"}

// Multihomed starts a router that reaches AS7 through link 1, with link 2 as its backup.
func Multihomed(t *testing.T, more string) (r *Router, primary, backup *Speaker) {
	t.Parallel()
	r = StartRouter(t, 2, OurRouter+more+NeighborOn(1, hlp.Provider)+NeighborOn(2, hlp.Provider))
	primary, backup = r.Connect(1, hlp.Provider), r.Connect(2, hlp.Provider)
	primary.Offer(7, 1, "198.18.7.0/24", "2001:db8:7::/48")
	backup.Offer(7, 2)
	r.AwaitShown("routes", "198.19.1.2 198.19.2.2")
	r.AwaitVia(Eth(1), BothFamilies...)
	return r, primary, backup
}

// StaticRoute configures a route through the neighbor on link 1.
const StaticRoute = "[[static]]\nprefix = \"198.18.9.0/24\"\nvia = \"198.19.1.2\"\n"

// RestartableProvider is a provider on link 1 that announces graceful restart.
func (r *Router) RestartableProvider() *Speaker {
	s := r.SpeakerOn(1, hlp.Provider)
	s.Open.Terms.RestartTime = time.Hour
	return s.Dial(Address4(1, 1)).ShakeHands().Listen()
}

// ExternalBus runs a NATS server, with TLS and a password, that both of the router's namespaces reach at
// 198.19.2.2. It returns the [bus] table for it.
func (r *Router) ExternalBus() string {
	public, private, err := ed25519.GenerateKey(nil)
	check(r, err)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{Address4(2, 2).AsSlice()},
	}
	certificate, err := x509.CreateCertificate(nil, template, template, public, private)
	check(r, err)
	bus, err := server.NewServer(&server.Options{
		Host: Address4(2, 2).String(), Port: 4222, NoSigs: true, NoLog: true, Username: "router", Password: "sesame",
		TLSConfig:  &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}},
		TLSTimeout: testenv.Patience.Seconds(), AuthTimeout: testenv.Patience.Seconds(),
	})
	check(r, err)
	check(r, r.Outside.Do(func() error {
		bus.Start()
		return nil
	}))
	r.Cleanup(func() {
		r.Stop(syscall.SIGTERM)
		bus.Shutdown()
	})
	ca := testFile(r, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	password := testFile(r, "password", "sesame\n")
	return fmt.Sprintf("[bus]\nurl = \"tls://198.19.2.2:4222\"\nca_file = %q\nuser = \"router\"\npassword_file = %q\n", ca, password)
}

// WebURL is where the web process listens by default.
const WebURL = "http://127.0.0.1:7180"

// AwaitHTTP waits until the status and body of an answer, or else the error, have each of the parts.
func (r *Router) AwaitHTTP(url string, parts ...string) {
	r.Helper()
	client := httpClient(r.Inside.Do)
	eventually(r, func() error {
		answer, err := client.Get(url)
		if err != nil {
			return Contains(err.Error(), parts...)
		}
		defer answer.Body.Close()
		body, _ := io.ReadAll(answer.Body)
		return Contains(answer.Status+" "+string(body), parts...)
	})
}

// HTTPClientBeside returns a client that connects from the network namespace of a process.
func HTTPClientBeside(t testing.TB, pid int) *http.Client {
	inside, err := netns.GetFromPid(pid)
	check(t, err)
	t.Cleanup(func() { check(t, inside.Close()) })
	return httpClient(func(dial func() error) error {
		result := make(chan error)
		go func() {
			runtime.LockOSThread() // for good, so that the thread ends with the goroutine
			err := netns.Set(inside)
			if err == nil {
				err = dial()
			}
			result <- err
		}()
		return <-result
	})
}

func httpClient(inside func(func() error) error) *http.Client {
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = inside(func() error { conn, err = net.Dial(network, address); return err })
		return conn, err
	}
	return &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
}
