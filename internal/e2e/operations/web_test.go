package operations_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/chromedp/chromedp"

	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
	"hlpr/internal/testenv"
)

func TestWebIsOffByDefaultAndFollowsReloads(t *testing.T) {
	r := rig.StartRouter(t, 1, rig.OurRouter)
	r.AwaitHTTP(rig.WebURL, "refused")
	r.Reload(rig.OurRouter + "[web]\n")
	r.AwaitHTTP(rig.WebURL+"/health", "200 OK")
	r.AwaitHTTP("http://198.19.1.1:7180", "refused")
	r.WriteConfig(rig.OurRouter + "[web]\nlisten = \"198.19.9.9:7180\"\n")
	r.Hlpr("reload").Fails(t, "cannot listen")
	r.Reload(rig.OurRouter + "[web]\nlisten = \"0.0.0.0:7180\"\n")
	r.AwaitHTTP("http://198.19.1.1:7180/health", "200 OK")
	r.Reload(rig.OurRouter)
	r.AwaitHTTP(rig.WebURL, "refused")
}

func TestWebReportsMetricsAndHealth(t *testing.T) {
	r := rig.StartRouter(t, 1, rig.OurRouter+"[web]\n"+rig.NeighborOn(1, hlp.Provider))
	r.Connect(1, hlp.Provider).Offer(64510, 1)
	r.AwaitHTTP(rig.WebURL+"/metrics", "hlpr_healthy 1", `hlpr_session_up{asn="64501",neighbor="198.19.1.2"} 1`,
		`hlpr_updates_received_total{asn="64501",kind="fpv",neighbor="198.19.1.2"} 1`)
	r.AwaitHTTP(rig.WebURL+"/api/why?q=nonsense", "400 Bad Request")
	r.AwaitHTTP(rig.WebURL+"/events", "200 OK", "<td>session</td>")
	r.AwaitHTTP(rig.WebURL, "200 OK", "1 of 1 established")
	resume := r.Pause("rib")
	r.AwaitHTTP(rig.WebURL+"/health", "503 Service", "rib is unresponsive")
	resume()
	r.AwaitHTTP(rig.WebURL+"/health", "200 OK")
}

func browser(r *rig.Router) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil {
		testenv.Skip(r, "this test needs chromium on the PATH")
	}
	// chromedp starts the browser on a thread of its own, so nsenter has to take it inside.
	enter := chromedp.ModifyCmdFunc(func(cmd *exec.Cmd) {
		cmd.Args = append([]string{"nsenter", fmt.Sprintf("--net=/proc/%d/ns/net", r.Supervisor.Process.Pid)}, cmd.Args...)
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
	testenv.Long(t)
	const markup = "<script>alert(1)</script><img src=x onerror=alert(1)>"
	r := rig.StartRouter(t, 1, rig.OurRouter+"[web]\n"+rig.NeighborOn(1, hlp.Provider, fmt.Sprintf("description = %q", markup)))
	s := r.Connect(1, hlp.Provider)
	u := wire.Update{LSAs: []wire.LinkLSA{{Link: hlp.Link{Provider: 64501, Customer: rig.OurAS}, LSA: hlp.LSA{Sequence: 1, Cost: 1}}}}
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
	s.Send(u)
	s.Offer(64510, 1, "198.18.7.0/24")
	r.AwaitVia("eth1", "198.18.7.1")
	r.AwaitHTTP(rig.WebURL+"/hierarchy?q=64501", `<line class="down"`, "1 failed")

	ctx := browser(r)
	shows := func(selector chromedp.CSS, parts ...string) {
		text, err := chromedp.Run(ctx, chromedp.Text(selector))
		check(t, err)
		check(t, rig.Contains(text, parts...))
	}
	check(t, chromedp.Do(ctx, chromedp.Navigate(rig.WebURL+"/neighbors")))
	shows("table", markup)
	_, err := chromedp.RunResponse(ctx, chromedp.SendKeys(chromedp.CSS("#q"), "198.18.7.1"), chromedp.Click(chromedp.CSS("#look")))
	check(t, err)
	shows("#why", "198.18.7.0/24", "selected", "The kernel sends it to 198.19.1.2")
	check(t, chromedp.Do(ctx, chromedp.Navigate(rig.WebURL+"/hierarchy?q=64501")))
	shows("summary", "more customers")
	if file := os.Getenv("HLPR_TEST_SCREENSHOT"); file != "" {
		png, err := chromedp.Run(ctx, chromedp.CaptureScreenshot())
		check(t, err)
		check(t, os.WriteFile(file, png, 0o600))
	}
}
