package wire_test

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"hlpr/bgp"
	"hlpr/hlp"
	"hlpr/hlp/wire"
)

// Whatever is taken must come back the same when it is passed on, and a refusal must give its cause.
// The second body is another message of the same type, which may go on with a record of the first.
func FuzzMessages(f *testing.F) {
	const (
		exit   = "fe 0004 c0000201"
		record = "00000007 0000000000000001"
		terms  = "01 000c 00000002 00000001 00000009  02 0004 c0000201  04 0000  05 0004 00007530  06 0004 00000005  87 0000"
	)
	key := strings.Repeat("ab", 32)
	for _, seed := range []struct {
		kind          bgp.Type
		sender        hlp.Relation
		first, second string
	}{
		{1, hlp.Peer, "01 02 005a 00000001 c0000201" + terms, ""},
		{2, hlp.Peer, "02 0026 00000002 01 00000001 0017 81000101 02000504ffffff01 83000501 18c61205 090000 00000007", "01 0004 00000007"},
		{2, hlp.Internal, "ff 0001 02  02 001b 00000002 00 0010 850003fffb01 860007 fff9 0118c61200 00000007", ""},
		{16, hlp.Customer, "02 005f 00000001 00000002 0000000000000007 00000001 03 81000400000009 020040" + key + key, "01 0008 00000001 00000003"},
		{17, hlp.Provider, "01 001b" + record + "01 0035 010002 0100 020004 00000002", "01 003b" + record + "00 030020" + key + "040003 010203 0118c61205"},
		{18, hlp.Customer, terms, ""},
		{19, hlp.Peer, "7f 0001 00", ""},
		{20, hlp.Internal, "01 0013 c0000201 c0000201 0002 00000002 01 c0000202", exit + "02 0012 00000002 01 1f 00000003 00000004 00000009"},
	} {
		f.Add(uint8(seed.kind), uint8(seed.sender-1), unhex(f, seed.first), unhex(f, seed.second))
	}
	f.Fuzz(func(t *testing.T, kind, sender uint8, first, second []byte) {
		if bgp.Type(kind) == bgp.TypeOpen {
			checkOpen(t, first)
			return
		}
		relation := hlp.Relation(sender%4 + 1)
		decoder := wire.NewDecoder(1, relation)
		for _, body := range [][]byte{first, second} {
			u, refusal := decoder.Decode(bgp.Message{Type: bgp.Type(kind), Body: body[:min(len(body), bgp.MaxSize-bgp.HeaderSize)]})
			if refusal != nil {
				if refusal.Text == "" || !reflect.DeepEqual(u, wire.Update{}) {
					t.Fatalf("the refusal %q comes with %+v", refusal, u)
				}
				return
			}
			checkUpdate(t, u, relation)
		}
	})
}

func checkOpen(t *testing.T, body []byte) {
	o, refusal := wire.ParseOpen(body)
	if refusal != nil {
		return
	}
	if again, refusal := wire.ParseOpen(o.Body()); refusal != nil || again != o {
		t.Fatalf("%+v came back as %+v (%v)", o, again, refusal)
	}
	if cost := o.Terms.LinkCost(hlp.Customer, o.Terms); cost < 1 || cost > hlp.MaxLinkCost {
		t.Fatalf("%+v makes a link cost %v", o.Terms, cost)
	}
}

func checkUpdate(t *testing.T, u wire.Update, sender hlp.Relation) {
	again, err := decode(u.Append(nil), sender)
	if err != nil || !maps.Equal(set(again.LSAs), set(u.LSAs)) || !maps.Equal(set(again.FPVs), set(u.FPVs)) {
		t.Fatalf("%+v came back as %+v (%v)", u, again, err)
	}
	again.LSAs, again.FPVs = u.LSAs, u.FPVs // their order is the sender's choice
	if len(u.LSAs)+len(u.Records)+len(u.FPVs)+len(u.ASDown) == 0 && u.Member == nil && u.Adjacency == nil {
		again.Subject = u.Subject // nothing was said about it
	}
	if !reflect.DeepEqual(again, u) {
		t.Fatalf("%+v came back as %+v", u, again)
	}
	if !slices.Contains([]hlp.Audience{0, hlp.Customers, hlp.Peers, hlp.IndirectPeers, hlp.Providers, hlp.Mates}, u.Subject.Class) {
		t.Fatalf("the subject is the class %d", u.Subject.Class)
	}
	for _, f := range u.FPVs {
		a := f.FPV.Marks.Get()
		for p := range a.Steering.All() {
			checkPrefix(t, p)
		}
		if sender != hlp.Internal && (a.Preference != 0 || a.Preferred || a.Steering != hlp.Steering{}) {
			t.Fatalf("a %v may state %+v", sender, a)
		}
	}
	for _, r := range u.Records {
		for p := range r.Record.Prefixes.All() {
			checkPrefix(t, p)
		}
	}
}

func checkPrefix(t *testing.T, p netip.Prefix) {
	if !p.IsValid() || p != p.Masked() {
		t.Fatalf("%v was taken for a prefix", p)
	}
}
