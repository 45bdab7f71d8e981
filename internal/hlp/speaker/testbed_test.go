package speaker

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
	"hlpr/internal/procs/session/neighbor"
)

const (
	ourAS       hlp.ASN = 64500
	restartTime         = time.Minute
	outageHold          = 10 * time.Second
)

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

type source[K, V comparable] struct {
	neighbor.Map[K, V]
	complete *bool
}

func (s source[K, V]) Complete() bool { return *s.complete }

// A testbed is a speaker whose neighbors the test plays, and whose sources it writes.
type testbed struct {
	t failer
	*Speaker
	now     time.Time
	config  Config
	tables  Tables
	whole   bool
	lsas    source[hlp.Link, hlp.FloodedLSA]
	records source[hlp.ASN, hlp.FloodedRecord]
	fpvs    source[RecipientDestination, hlp.FPV]
	remotes []*remote
	group   hlp.Group
	events  []string
}

// A remote is the other end of a session.
type remote struct {
	bed    *testbed
	addr   netip.Addr
	config PeerConfig
	terms  wire.Terms

	up, stalled bool
	decoder     *wire.Decoder
	unread      []*Batch
	last        *Batch
	lsas        map[SessionLink]hlp.LSA // by exit
	fpvs        map[subjectDestination]hlp.FPV
	log         []string // what it has read, in words
}

type subjectDestination struct {
	wire.Subject
	destination hlp.ASN
}

func newTestbed(t failer) *testbed {
	b := &testbed{t: t, now: time.Unix(1e9, 0), whole: true}
	b.config = Config{ASN: ourAS, Self: hlp.Member{ID: address(100), Routers: 1}, RestartTime: restartTime, OutageHold: outageHold}
	b.tables = Tables{
		neighbor.NewMap[hlp.Session, hlp.Adjacency](), neighbor.NewMap[SessionLink, hlp.LSA](), neighbor.NewMap[SessionDestination, hlp.FPV](),
		neighbor.NewMap[SessionDestination, hlp.Record](), neighbor.NewMap[netip.Addr, hlp.Member](),
		neighbor.NewMap[hlp.Session, hlp.Adjacency](), neighbor.NewMap[RecipientDestination, hlp.FPV](),
	}
	b.lsas = source[hlp.Link, hlp.FloodedLSA]{neighbor.NewMap[hlp.Link, hlp.FloodedLSA](), &b.whole}
	b.records = source[hlp.ASN, hlp.FloodedRecord]{neighbor.NewMap[hlp.ASN, hlp.FloodedRecord](), &b.whole}
	b.fpvs = source[RecipientDestination, hlp.FPV]{neighbor.NewMap[RecipientDestination, hlp.FPV](), &b.whole}
	b.restart()
	return b
}

func address(n int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, 0, byte(n)}) }

func (b *testbed) Offer(netip.Addr, Handshake) {}
func (b *testbed) SetGroup(g hlp.Group)        { b.group = g }
func (b *testbed) Released(addr netip.Addr)    { b.events = append(b.events, "released "+addr.String()) }

func (b *testbed) Refuse(addr netip.Addr, _ *bgp.Notification) {
	b.events = append(b.events, "refused "+addr.String())
}

func (b *testbed) Exceeded(_ netip.Addr, key string, _ *bgp.Notification) {
	b.events = append(b.events, "over "+key)
}

func (b *testbed) Send(addr netip.Addr, batch *Batch) {
	r := b.remotes[slices.IndexFunc(b.remotes, func(r *remote) bool { return r.addr == addr })]
	r.unread, r.last = append(r.unread, batch), batch
}

// flood sets the LSA of our link to a customer. A cost of zero withdraws it.
func (b *testbed) flood(customer hlp.ASN, cost hlp.Cost, to hlp.Audience) {
	link, next := hlp.Link{Provider: ourAS, Customer: customer}, hlp.FloodedLSA{}
	if cost != 0 {
		next = hlp.FloodedLSA{LSA: hlp.LSA{Sequence: 1, Cost: cost}, To: to}
	}
	old, _ := b.lsas.Get(link)
	if neighbor.Put(b.lsas, link, next) {
		b.ChangeLSA(link, old, next)
	}
}

// tell sets an FPV. A cost of zero withdraws it.
func (b *testbed) tell(to hlp.Recipient, dest hlp.ASN, cost hlp.Cost) {
	k := RecipientDestination{to, dest}
	old, existed := b.fpvs.Get(k)
	var next hlp.FPV
	if cost != 0 {
		next = hlp.FPV{Cost: cost, Path: hlp.PathOf(ourAS, 1)}
	}
	if neighbor.Put(b.fpvs, k, next) {
		b.ChangeFPV(k, old, existed)
	}
}

// add configures the nth neighbor, whose AS is that much above ours.
func (b *testbed) add(n int, relation hlp.Relation) *remote {
	r := &remote{
		bed: b, addr: address(n), config: PeerConfig{ASN: ourAS + hlp.ASN(n), Relation: relation, Cost: 1, MinCost: 1, MaxCost: 10},
		terms: wire.Terms{Cost: 1, MinCost: 1, MaxCost: 10, RestartTime: restartTime},
	}
	if relation == hlp.Internal {
		r.config.ASN = ourAS
		b.config.Self.Routers++
		b.Configure(b.config)
	}
	b.remotes = append(b.remotes, r)
	b.SetPeer(b.now, r.addr, r.config)
	b.SetLink(r.addr, neighbor.Link{Interface: 1})
	return r
}

func (r *remote) connect() *remote {
	r.up, r.unread, r.log, r.decoder = true, nil, nil, wire.NewDecoder(ourAS, r.config.Relation.Reverse())
	r.lsas, r.fpvs = map[SessionLink]hlp.LSA{}, map[subjectDestination]hlp.FPV{}
	open := wire.Open{ASN: r.config.ASN, ID: r.addr, Relation: r.config.Relation, Terms: r.terms}
	r.bed.Up(r.bed.now, r.addr, open.Body(), netip.Addr{})
	return r
}

func (r *remote) disconnect(how neighbor.Loss) time.Duration {
	r.up, r.unread = false, nil
	return r.bed.Down(r.bed.now, r.addr, how)
}

func messagesIn(data []byte) (messages []bgp.Message) {
	for reader := bgp.NewReader(bytes.NewReader(data)); ; {
		m, err := reader.Next()
		if err != nil {
			return messages
		}
		messages = append(messages, bgp.Message{Type: m.Type, Body: bytes.Clone(m.Body)})
	}
}

func (r *remote) say(u wire.Update) { r.bed.Receive(r.bed.now, r.addr, messagesIn(u.Append(nil))...) }

// sayLink gives the cost of the neighbor's link to a customer, or with zero withdraws it.
func (r *remote) sayLink(customer hlp.ASN, cost hlp.Cost) {
	l := wire.LinkLSA{Link: hlp.Link{Provider: r.config.ASN, Customer: customer}}
	if cost != 0 {
		l.LSA = hlp.LSA{Sequence: 1, Cost: cost}
	}
	r.say(wire.Update{LSAs: []wire.LinkLSA{l}})
}

// read takes one batch from the socket.
func (r *remote) read() {
	batch := r.unread[0]
	r.unread = r.unread[1:]
	for _, m := range messagesIn(batch.Bytes()) {
		u, refusal := r.decoder.Decode(m)
		if refusal != nil {
			r.bed.t.Fatalf("%v got a bad message: %v", r.addr, refusal)
		}
		r.apply(&u)
	}
	r.bed.Wrote(r.addr)
}

func (r *remote) apply(u *wire.Update) {
	note := func(format string, args ...any) { r.log = append(r.log, fmt.Sprintf(format, args...)) }
	if u.Terms != nil && u.Terms.Captive {
		note("captive")
	}
	if u.Adjacency != nil {
		note("exit %v to %d", u.Subject.Exit, u.Adjacency.ASN)
	}
	for _, l := range u.LSAs {
		k := SessionLink{hlp.Session{Exit: u.Subject.Exit}, l.Link}
		r.lsas[k] = l.LSA
		if l.LSA == (hlp.LSA{}) {
			delete(r.lsas, k)
		}
		note("link to %d at %d", l.Link.Customer, l.LSA.Cost)
	}
	for _, f := range u.FPVs {
		r.fpvs[subjectDestination{u.Subject, f.Destination}] = f.FPV
		note("+%d at %d", f.Destination, f.FPV.Cost)
	}
	for _, dest := range u.ASDown {
		delete(r.fpvs, subjectDestination{u.Subject, dest})
		note("-%d", dest)
	}
	for _, record := range u.Records {
		note("record of %d", record.Origin)
	}
	if u.End {
		note("end")
	}
}

// expect lets the speaker finish, and compares what the neighbor has read since the last call.
func (r *remote) expect(want ...string) {
	r.bed.t.Helper()
	r.bed.run()
	if got := strings.Join(r.log, "; "); got != strings.Join(want, "; ") {
		r.bed.t.Fatalf("%v got %q, want %q", r.addr, got, strings.Join(want, "; "))
	}
	r.log = nil
}

// run goes on until nothing is left to do.
func (b *testbed) run() {
	for more := true; more; {
		b.Tick(b.now)
		more = b.Settle(b.now)
		for _, r := range b.remotes {
			for len(r.unread) > 0 && !r.stalled {
				r.read()
				more = true
			}
		}
	}
}

// skip lets the speaker finish, and forgets what the neighbors have read.
func (b *testbed) skip() {
	b.run()
	for _, r := range b.remotes {
		r.log = nil
	}
}

// restart replaces the speaker, and keeps the tables.
func (b *testbed) restart() {
	b.Speaker = New(b.config, b.tables, Sources{b.lsas, b.records, b.fpvs}, b)
	for _, r := range b.remotes {
		b.SetPeer(b.now, r.addr, r.config)
	}
	b.Restore(b.now, func(netip.Addr) bool { return true })
	for _, r := range b.remotes {
		b.SetLink(r.addr, neighbor.Link{Interface: 1})
	}
}

// handOver is restart with the sessions saved, by way of JSON, and resumed. The gap lies between the two speakers.
func (b *testbed) handOver(gap func()) {
	var all, loaded []Saved
	for _, r := range b.remotes {
		if !r.up {
			continue
		}
		for len(r.unread) > 0 {
			r.read()
		}
		saved, err := b.Save(r.addr)
		if err != nil {
			b.t.Fatalf("%v", err)
		}
		all = append(all, saved)
	}
	data, _ := json.Marshal(all)
	if err := json.Unmarshal(data, &loaded); err != nil {
		b.t.Fatalf("%v", err)
	}
	b.restart()
	gap()
	for _, saved := range loaded {
		if err := b.Resume(b.now, saved); err != nil {
			b.t.Fatalf("%v", err)
		}
	}
}
