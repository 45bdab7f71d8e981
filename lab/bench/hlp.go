package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
)

// connectHLP brings up a session without a hold timer, and ignores all that the router says.
func (r *rig) connectHLP(n neighbor) (conn net.Conn, err error) {
	if err := r.outside.Do(func() error {
		conn, err = net.Dial("tcp", netip.AddrPortFrom(address4(n.link, 1), wire.Port).String())
		return err
	}); err != nil {
		return nil, err
	}
	context.AfterFunc(r.ctx, func() { _ = conn.Close() })
	go func() { _, _ = io.Copy(io.Discard, conn) }() // a write finds out if the session has ended
	open := wire.Open{
		ASN: n.asn, ID: n.address, Relation: n.relation,
		Terms: wire.Terms{Cost: 1, MinCost: 1, MaxCost: hlp.MaxLinkCost, NextHop6: address6(n.link, 2)},
	}
	_, err = conn.Write(bgp.Message{Type: bgp.TypeKeepalive}.Append(bgp.Message{Type: bgp.TypeOpen, Body: open.Body()}.Append(nil)))
	return conn, err
}

// loadHLP is load for HLP. Each upstream sends the routes to ASes and then the prefix map, as a router does.
func (r *rig) loadHLP(t table, probes []netip.Addr, rest wire.Update) (main net.Conn, took time.Duration, err error) {
	var feeds []func() error
	for _, n := range r.neighbors {
		var routes wire.Update
		for _, o := range t {
			routes.FPVs = append(routes.FPVs, wire.DestinationFPV{Destination: o.asn, FPV: fpv(o.asn, hlp.Cost(2*n.link))})
		}
		conn, err := r.connectHLP(n)
		main = cmp.Or(main, conn)
		if err != nil {
			return nil, 0, err
		}
		messages := rest.Append(routes.Append(nil))
		feeds = append(feeds, func() error {
			_, err := conn.Write(messages)
			return err
		})
	}
	took, err = r.timeFeeds(probes, feeds...)
	return main, took, err
}

func (t table) prefixMap() (u wire.Update, err error) {
	for _, o := range t {
		prefixes, tooMany := hlp.PrefixesOf(o.all()...)
		record := hlp.Record{Sequence: 1, Statement: hlp.Statement{Prefixes: prefixes}}
		u.Records, err = append(u.Records, wire.OriginRecord{Origin: o.asn, Record: record}), cmp.Or(err, tooMany)
	}
	u.End = true
	return u, err
}

func fpv(dest hlp.ASN, cost hlp.Cost) hlp.FPV {
	const transits = 500
	return hlp.FPV{Cost: cost, Path: hlp.PathOf(4_200_000_000, 4_200_000_001+dest%transits)}
}

func (b *bench) hlpTable() error {
	u, err := b.table.prefixMap()
	if err != nil {
		return err
	}
	return b.measureHLP(b.ours(), "HLP table", u)
}

func (b *bench) measureHLP(routers []daemon, name string, u wire.Update) error {
	probes := b.table.probes()
	return b.measure(routers, plan{protocol: "hlp"}, func(r *rig) error {
		_, took, err := r.loadHLP(b.table, probes, u)
		if err == nil {
			r.note(name+" into the kernel", "s", took.Seconds())
			r.sleep(quietTime)
			r.note(name+", memory with two feeds", "MB", r.memory())
		}
		return err
	})
}

// fpvRate moves routes between the upstreams, with an FPV in a message of its own for each. It sends them in
// bursts that name no AS twice, and waits for the kernel after each, so that none can be coalesced away.
func (b *bench) fpvRate() error {
	const bursts, burst = 20, 500
	for _, ases := range []int{1000, 5000, 10_000, 20_000, 78_000} {
		t := make(table, ases)
		for i := range t {
			p := netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(1 + i>>16), byte(i >> 8), byte(i)}), 24)
			t[i] = origin{hlp.ASN(100_000 + i), [2][]netip.Prefix{{p}}}
		}
		u, _ := t.prefixMap() // each has one prefix
		err := b.measure(b.ours(), plan{protocol: "hlp"}, func(r *rig) error {
			conn, _, err := r.loadHLP(t, t.probes(), u)
			var total time.Duration
			for round, random := 0, rand.New(rand.NewPCG(4, 0)); round < bursts/2 && err == nil; round++ {
				var moved table
				for _, i := range random.Perm(ases)[:burst] {
					moved = append(moved, t[i])
				}
				for _, link := range []int{backupLink, mainLink} {
					took, failure := r.move(conn, moved, link)
					total, err = total+took, cmp.Or(err, failure)
				}
			}
			if err == nil {
				r.note(fmt.Sprintf("FPVs into the kernel, %d ASes", ases), "1/s", bursts*burst/total.Seconds())
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// move has the main upstream make its routes to some ASes better or worse than the backup's.
func (r *rig) move(conn net.Conn, origins table, link int) (time.Duration, error) {
	var messages []byte
	var probes []netip.Addr
	for _, o := range origins {
		u := wire.Update{FPVs: []wire.DestinationFPV{{Destination: o.asn, FPV: fpv(o.asn, hlp.Cost(4*link-2))}}}
		messages, probes = u.Append(messages), append([]netip.Addr{o.prefixes[0][0].Addr()}, probes...) // the last first
	}
	started := time.Now()
	if _, err := conn.Write(messages); err != nil {
		return 0, err
	}
	done, err := r.awaitKernel(link, probes)
	return done.Sub(started), err
}
