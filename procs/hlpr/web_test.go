package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"testing"

	"github.com/chromedp/chromedp"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/testenv"
)

const webURL = "http://127.0.0.1:7180"

// awaitHTTP waits until the status and body of an answer, or else the error, have each of the parts.
func (r *rig) awaitHTTP(url string, parts ...string) {
	r.Helper()
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = r.inside.Do(func() error { conn, err = net.Dial(network, address); return err })
		return conn, err
	}
	client := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	eventually(r, func() error {
		answer, err := client.Get(url)
		if err != nil {
			return contains(err.Error(), parts...)
		}
		defer answer.Body.Close()
		body, _ := io.ReadAll(answer.Body)
		return contains(answer.Status+" "+string(body), parts...)
	})
}

func TestWebIsOffByDefaultAndFollowsReloads(t *testing.T) {
	r := startRig(t, 1, ourRouter)
	r.awaitHTTP(webURL, "refused")
	r.reload(ourRouter + "[web]\n")
	r.awaitHTTP(webURL+"/health", "200 OK")
	r.awaitHTTP("http://198.19.1.1:7180", "refused")
	r.write(ourRouter + "[web]\nlisten = \"198.19.9.9:7180\"\n")
	r.hlpr("reload").fails(t, "cannot listen")
	r.reload(ourRouter + "[web]\nlisten = \"0.0.0.0:7180\"\n")
	r.awaitHTTP("http://198.19.1.1:7180/health", "200 OK")
	r.reload(ourRouter)
	r.awaitHTTP(webURL, "refused")
}

func TestWebReportsMetricsAndHealth(t *testing.T) {
	r := startRig(t, 1, ourRouter+"[web]\n"+neighborOn(1, hlp.Provider))
	r.connect(1, hlp.Provider).offer(64510, 1)
	r.awaitHTTP(webURL+"/metrics", "hlpr_healthy 1", `hlpr_session_up{asn="64501",neighbor="198.19.1.2"} 1`,
		`hlpr_updates_received_total{asn="64501",kind="fpv",neighbor="198.19.1.2"} 1`)
	r.awaitHTTP(webURL+"/api/why?q=nonsense", "400 Bad Request")
	r.awaitHTTP(webURL+"/events", "200 OK", "<td>session</td>")
	r.awaitHTTP(webURL, "200 OK", "1 of 1 established")
	resume := r.pause("rib")
	r.awaitHTTP(webURL+"/health", "503 Service", "rib is unresponsive")
	resume()
	r.awaitHTTP(webURL+"/health", "200 OK")
}

func (r *rig) browser() context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil {
		testenv.Skip(r, "this test needs chromium on the PATH")
	}
	// chromedp starts the browser on a thread of its own, so nsenter has to take it inside.
	enter := chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
		cmd.Args = append([]string{"nsenter", fmt.Sprintf("--net=/proc/%d/ns/net", r.supervisor.Process.Pid)}, cmd.Args...)
		cmd.Path, cmd.Err = exec.LookPath("nsenter")
	})
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(path), enter, chromedp.WindowSize(1280, 800), chromedp.Flag("no-sandbox", os.Getuid() == 0)}
	for _, flag := range []string{"headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update", "disable-sync"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	r.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	r.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	r.Cleanup(cancel)
	return ctx
}

func TestWebInABrowser(t *testing.T) {
	if testing.Short() {
		t.Skip("a browser is slow to start")
	}
	const markup = "<script>alert(1)</script><img src=x onerror=alert(1)>"
	r := startRig(t, 1, ourRouter+"[web]\n"+neighborOn(1, hlp.Provider, fmt.Sprintf("description = %q", markup)))
	s := r.connect(1, hlp.Provider)
	u := wire.Update{LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 64501, Customer: ourAS}, LSA: hlp.LSA{Sequence: 1, Cost: 1}}}}
	for i := range hlp.ASN(3000) {
		l := wire.LinkLSA{Link: hlp.Link{Provider: 64501, Customer: 100_000 + i}, LSA: hlp.LSA{Sequence: 1, Cost: 1}}
		if i >= 100 {
			l.Link.Provider = 100_000 + i%97
		}
		if i%1000 == 99 {
			l.LSA.Cost = hlp.Infinite
		}
		confirmation := hlp.Record{Sequence: 1, Statement: hlp.Statement{Providers: hlp.PathOf(l.Link.Provider)}}
		u.LSAs, u.Records = append(u.LSAs, l), append(u.Records, wire.OriginRecord{Origin: l.Link.Customer, Record: confirmation})
	}
	s.send(u)
	s.offer(64510, 1, "198.18.7.0/24")
	r.awaitVia("eth1", "198.18.7.1")
	r.awaitHTTP(webURL+"/hierarchy?q=64501", `<line class="down"`, "1 failed")

	ctx := r.browser()
	shows := func(selector chromedp.CSS, parts ...string) {
		text, err := chromedp.Run(ctx, chromedp.Text(selector))
		check(t, err)
		check(t, contains(text, parts...))
	}
	check(t, chromedp.Do(ctx, chromedp.Navigate(webURL+"/neighbors")))
	shows("table", markup)
	_, err := chromedp.RunResponse(ctx, chromedp.SendKeys(chromedp.CSS("#q"), "198.18.7.1"), chromedp.Click(chromedp.CSS("#look")))
	check(t, err)
	shows("#why", "198.18.7.0/24", "selected", "The kernel sends it to 198.19.1.2")
	check(t, chromedp.Do(ctx, chromedp.Navigate(webURL+"/hierarchy?q=64501")))
	shows("summary", "more customers")
	if file := os.Getenv("HLPR_TEST_SCREENSHOT"); file != "" {
		png, err := chromedp.Run(ctx, chromedp.CaptureScreenshot())
		check(t, err)
		check(t, os.WriteFile(file, png, 0o600))
	}
}
