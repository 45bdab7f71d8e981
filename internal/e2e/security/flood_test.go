package security_test

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	bgpwire "hlpr/bgp/wire"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/e2e/rig"
)

// floodCap is the most data that each process may map.
const floodCap = 3 << 30

// A flood is a bounded number of pieces, which add up to more than a default limit allows a provider.
type flood struct {
	name, key string
	pieces    int
	hlp       func(b *testing.B, piece int) wire.Update
	bgp       func(piece int) (bgpwire.Values, []netip.Prefix)
}

var floods = []flood{
	{name: "links", key: "max_links", pieces: 1200, hlp: func(_ *testing.B, i int) wire.Update {
		return linksBelow(64501, hlp.ASN(100_000+1000*i), 1000)
	}},
	{name: "uplinks", key: "max_links", pieces: 1200, hlp: func(_ *testing.B, i int) (u wire.Update) {
		for j := range 1000 {
			link := hlp.Link{Provider: hlp.ASN(100_000 + 1000*i + j), Customer: hlp.ASN(1 + i/4)}
			u.LSAs = append(u.LSAs, wire.LinkLSA{Link: link, LSA: hlp.LSA{Sequence: 1, Cost: hlp.Infinite}})
		}
		return u
	}},
	{name: "routes", key: "max_ases", pieces: 500, hlp: func(_ *testing.B, i int) wire.Update {
		return routesTo(hlp.ASN(100_000+1000*i), 1000, hlp.FPV{Cost: 1})
	}},
	{name: "records", key: "max_prefixes", pieces: 5000, hlp: func(b *testing.B, i int) wire.Update {
		prefixes, err := hlp.PrefixesOf(subnets(1000*i, 1000)...)
		check(b, err)
		u := routesTo(hlp.ASN(100_000+i), 1, hlp.FPV{Cost: 1})
		u.Records = recordOf(hlp.ASN(100_000+i), hlp.Record{Sequence: 1, Statement: hlp.Statement{Prefixes: prefixes}}).Records
		return u
	}},
	{name: "except", key: "max_megabytes", pieces: 4000, hlp: func(b *testing.B, i int) wire.Update {
		return routesTo(hlp.ASN(100_000+i), 1, bulkyRoute(b, i))
	}},
	{name: "flaps", key: "max_update_rate", pieces: 100_000, hlp: func(_ *testing.B, i int) wire.Update {
		return routesTo(100_000, 1000, hlp.FPV{Cost: hlp.Cost(1 + i%2*10)})
	}},
	{name: "bgp-prefixes", key: "max_prefixes", pieces: 500_000, bgp: func(i int) (bgpwire.Values, []netip.Prefix) {
		return bgpwire.Values{Path: bgpwire.Sequence(hlp.ASN(100_000 + i))}, subnets(10*i, 10)
	}},
	{name: "bgp-attributes", key: "max_megabytes", pieces: 170_000, bgp: func(i int) (bgpwire.Values, []netip.Prefix) {
		return bgpwire.Values{Path: bgpwire.Sequence(hlp.ASN(100_000 + i)), Unknown: []bgpwire.Unknown{{Type: 200, Value: make([]byte, 3500)}}}, subnets(i, 1)
	}},
}

// BenchmarkFlood reports the sum of the processes' peak memory when a provider runs into a default limit.
func BenchmarkFlood(b *testing.B) {
	for _, f := range floods {
		b.Run(f.name, func(b *testing.B) {
			neighbor := rig.NeighborOn
			if f.bgp != nil {
				neighbor = rig.BGPNeighborOn
			}
			r := rig.StartRouter(b, 2, rig.OurRouter+"[fib]\ndry_run = true\n"+neighbor(1, hlp.Provider)+neighbor(2, hlp.Customer, "hold_time = 0"))
			pids := map[string]int{}
			for _, name := range []string{"finder", "session", "lib", "decision", "rib", "fea"} {
				pids[name] = rig.PIDOf(b, r.Dir, name)
				check(b, unix.Prlimit(pids[name], unix.RLIMIT_DATA, &unix.Rlimit{Cur: floodCap, Max: floodCap}, nil))
			}
			b.ResetTimer()
			f.run(b, r)
			awaitSessionRejects(r, "198.19.1.2 the session: over "+f.key)
			b.StopTimer()
			awaitIdle(b, pids)
			r.CheckUndisturbed(2)
			var total float64
			for name, pid := range pids {
				if rig.PIDOf(b, r.Dir, name) != pid {
					b.Errorf("%s has been restarted", name)
				}
				peak := peakMegabytes(pid)
				b.ReportMetric(peak, name+"-MB")
				total += peak
			}
			b.ReportMetric(total, "total-MB")
		})
	}
}

func (f flood) run(b *testing.B, r *rig.Router) {
	var offender, bystander net.Conn
	var piece func(int) []byte
	if f.bgp == nil {
		offender, bystander = r.Connect(1, hlp.Provider).Conn, r.SpeakerOn(2, hlp.Customer).Dial(rig.Address4(2, 1)).ShakeHands().Conn
		piece = func(i int) []byte { return new(f.hlp(b, i)).Append(nil) }
	} else {
		s := r.BGPSpeakerOn(1, hlp.Provider).Start()
		offender, bystander = s.Conn, r.BGPSpeakerOn(2, hlp.Customer).Greet().Conn
		encoder := s.Encoder()
		piece = func(i int) []byte {
			v, prefixes := f.bgp(i)
			v.Path, v.NextHop = v.Path.Prepend(s.Open.ASN, 1), rig.Address6(1, 2)
			data, err := encoder.AppendAnnounce(nil, v.Pack(), prefixes)
			check(b, err)
			return data
		}
	}
	check(b, bystander.SetReadDeadline(time.Time{}))
	go func() { _, _ = io.Copy(io.Discard, bystander) }()
	check(b, offender.SetWriteDeadline(time.Now().Add(3*time.Minute)))
	for i := range f.pieces {
		if _, err := offender.Write(piece(i)); err != nil {
			return
		}
	}
}

// awaitIdle waits, for at most two minutes, for a second in which the processes use next to no processor time.
func awaitIdle(b *testing.B, pids map[string]int) {
	var last time.Duration
	for range 120 {
		var used time.Duration
		for _, pid := range pids {
			var own time.Duration
			stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // one that has died is found out later
			if fields := strings.Fields(string(stat)); len(fields) > 13 {
				_, _ = fmt.Sscan(fields[13], &own)
			}
			used += own * 10 * time.Millisecond
		}
		if used-last < 30*time.Millisecond {
			return
		}
		last = used
		time.Sleep(time.Second)
	}
	b.Error("the router does not come to rest")
}

func peakMegabytes(pid int) (kB float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, _ = fmt.Sscan(rest, &kB)
	return kB / 1024
}
