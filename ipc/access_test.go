package ipc_test

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"hlpr/internal/testenv"
	"hlpr/ipc"
)

// A client speaks plain NATS, so nothing in package ipc holds it back.
type client struct {
	*nats.Conn
	t *testing.T
}

func (b *bus) connect(options ...nats.Option) (*nats.Conn, error) {
	server, err := b.dir.Bus()
	check(b, err)
	quiet := nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})
	return nats.Connect(server.Address, append(options, quiet, nats.NoReconnect(), nats.Timeout(testenv.Patience))...)
}

func (b *bus) client(user string) client {
	password, err := b.dir.Password(user)
	check(b, err)
	conn, err := b.connect(nats.UserInfo(user, password))
	check(b, err)
	b.Cleanup(conn.Close)
	return client{conn, b.T}
}

func (c client) listen(subject string) *nats.Subscription {
	inbox, err := c.SubscribeSync(subject)
	check(c.t, errors.Join(err, c.Flush()))
	return inbox
}

func (c client) send(subject, reply, data string) {
	check(c.t, errors.Join(c.PublishMsg(&nats.Msg{Subject: subject, Reply: reply, Data: []byte(data)}), c.Flush()))
}

// ask returns the reply to a call or an order.
func (c client) ask(subject, argument string) string {
	tokens := strings.Split(subject, ".")
	inbox := c.listen(fmt.Sprintf("hlpr.reply.%s.%s.1", tokens[3], tokens[2]))
	c.send(subject, inbox.Subject, argument)
	msg, err := inbox.NextMsg(testenv.Patience)
	check(c.t, errors.Join(err, inbox.Unsubscribe()))
	return string(msg.Data)
}

// wasDenied checks that the server has refused the last use of a subject.
func (c client) wasDenied(subject string) {
	c.t.Helper()
	if err := c.LastError(); !errors.Is(err, nats.ErrPermissionViolation) || !strings.Contains(err.Error(), `"`+subject+`"`) {
		c.t.Errorf("%s may use %s (%v)", c.Opts.User, subject, err)
	}
}

func contains(text, part string) error {
	if !strings.Contains(text, part) {
		return fmt.Errorf("%q is missing from %q", part, text)
	}
	return nil
}

// at fills in the incarnation of a process.
func (p process) at(subject string) string {
	return strings.ReplaceAll(subject, "INC", p.Self().Incarnation)
}

// counting starts an owner that counts the orders that it has obeyed.
func (b *bus) counting() (process, *atomic.Int32) {
	var obeyed atomic.Int32
	return b.start("owner", func(n *ipc.Node) {
		ipc.Handle(n, ipc.Order[ipc.None, int32]{Interface: demo, Name: "count"}, func(ipc.None) (int32, error) { return obeyed.Add(1), nil })
	}, demo), &obeyed
}

func TestTheBusRefusesAClientWithoutTheRightPassword(t *testing.T) {
	b := newBus(t)
	viewers, err := b.dir.Password(ipc.Viewer)
	check(t, err)
	for _, login := range [][2]string{{"", ""}, {ipc.Operator, ""}, {ipc.Operator, "wrong"}, {ipc.Operator, viewers}, {"nobody", viewers}} {
		conn, err := b.connect(nats.UserInfo(login[0], login[1]))
		conn.Close()
		if !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("%q got %v", login, err)
		}
	}
	b.stopFinder()
	b.startFinder()
	conn, err := b.connect(nats.UserInfo(ipc.Viewer, viewers))
	conn.Close()
	if !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("after a restart, the viewer's old password got %v", err)
	}
}

func TestAUserPublishesAndListensOnlyAsItself(t *testing.T) {
	b := newBus(t)
	o, obeyed := b.counting()
	forAll := []string{
		"hlpr.notice", "hlpr.call.reader.owner.INC.process.ping", "hlpr.order.finder.owner.INC.owner.count",
		"hlpr.order.owner.finder.any.finder.unregister", "hlpr.credit.reader.owner.INC.owner.rows",
		"hlpr.rows.owner.reader.1", "hlpr.reply.finder.reader.1", "elsewhere",
	}
	orders := []string{
		"hlpr.order.operator.owner.INC.owner.count", "hlpr.order.ME.owner.INC.owner.count", "hlpr.order.ME.owner.INC.process.exit",
		"hlpr.order.ME.owner.INC.process.prepare", "hlpr.order.ME.finder.any.finder.confirm", "hlpr.order.ME.finder.any.process.exit",
	}
	for user, forbidden := range map[string][]string{
		ipc.Operator: forAll,
		"other":      append(orders, forAll...),
		"finder":     {"hlpr.order.ME.owner.INC.owner.count", "hlpr.order.ME.owner.INC.process.exit", "hlpr.rows.owner.reader.1"},
		ipc.Viewer: append(append([]string{
			"hlpr.order.ME.finder.any.finder.reload", "hlpr.order.ME.finder.any.finder.register", "hlpr.rows.ME.reader.1",
		}, orders...), forAll...),
	} {
		c := b.client(user)
		for _, subject := range forbidden {
			subject = strings.ReplaceAll(o.at(subject), ".ME.", "."+user+".")
			c.send(subject, "", "{}")
			c.wasDenied(subject)
		}
		for _, subject := range []string{">", "hlpr.>", "hlpr.order.*.owner.>", "hlpr.call.*.*.>", "hlpr.reply.*.reader.>", "hlpr.rows.owner.*.*"} {
			c.listen(subject)
			c.wasDenied(subject)
		}
	}
	check(t, contains(b.client(ipc.Viewer).ask(o.at("hlpr.call.viewer.owner.INC.owner.count"), "{}"), "must come as an order"))
	check(t, contains(b.client(ipc.Operator).ask(o.at("hlpr.order.operator.owner.INC.owner.count"), "{}"), `"result":1`))
	if obeyed.Load() != 1 {
		t.Errorf("the owner has obeyed %d orders, and one was the operator's", obeyed.Load())
	}
}

func TestAReplyCannotBeSteered(t *testing.T) {
	b := newBus(t)
	o, _ := b.counting()
	c, victim := b.client("other"), b.client("reader")
	inboxes := []*nats.Subscription{victim.listen("hlpr.notice"), victim.listen("hlpr.rows.owner.reader.1"), victim.listen("hlpr.reply.owner.reader.1")}
	for _, inbox := range inboxes {
		for _, ping := range []string{"hlpr.call.other.finder.any.process.ping", o.at("hlpr.call.other.owner.INC.process.ping")} {
			c.send(ping, inbox.Subject, "{}")
			c.ask(ping, "{}") // so the first has been dealt with
		}
	}
	check(t, victim.Flush())
	for _, inbox := range inboxes {
		if count, _, _ := inbox.Pending(); count != 0 {
			t.Errorf("an answer came on %s", inbox.Subject)
		}
	}

	// Nor does a call to oneself earn the right to publish on its reply subject.
	order, own := o.at("hlpr.order.operator.owner.INC.owner.count"), c.listen("hlpr.call.other.other.1.a.b")
	c.send(own.Subject, order, "{}")
	_, err := own.NextMsg(testenv.Patience)
	check(t, err)
	c.send(order, "", "{}")
	c.wasDenied(order)
}

func TestAProcessRegistersOnlyAsItself(t *testing.T) {
	b := newBus(t)
	o, c := b.own(nil), b.client("other")
	for _, r := range [][3]string{
		{"register", `{"name":"reader","incarnation":"1"}`, "other may not speak for"},
		{"register", `{"name":"other","incarnation":"1","interfaces":[{"name":"reader","major":1}]}`, "only the interface of its own name"},
		{"register", `{"name":"other","incarnation":"a.>"}`, "a short word"},
		{"unregister", `{"name":"owner","incarnation":"INC"}`, "other may not speak for"},
	} {
		check(t, contains(c.ask("hlpr.order.other.finder.any.finder."+r[0], o.at(r[1])), r[2]))
	}
	if all, err := ipc.Call(t.Context(), o.Node, ipc.List, ipc.None{}); len(all) != 2 || all[1].Name != "owner" {
		t.Errorf("the finder lists %v, %v", all, err)
	}
}

func TestAStreamBelongsToItsReader(t *testing.T) {
	b := newBus(t)
	o, reader, other := b.own(nil), b.client("reader"), b.client("other")
	batches := reader.listen("hlpr.rows.owner.reader.s")
	credit := func(c client, action string) {
		c.send(o.at("hlpr.credit."+c.Opts.User+".owner.INC.owner.rows"), "", `{"action":"`+action+`","reader":"reader","incarnation":"1","stream":"s"}`)
	}
	next := func() []byte {
		msg, err := batches.NextMsg(testenv.Patience)
		check(t, err)
		return msg.Data
	}
	credit(reader, "open")
	next()
	credit(other, "close")
	for _, method := range []string{"register", "unregister"} { // the death of one with the reader's incarnation
		check(t, contains(other.ask("hlpr.order.other.finder.any.finder."+method, `{"name":"other","incarnation":"1"}`), "result"))
	}
	other.ask(o.at("hlpr.call.other.owner.INC.process.ping"), "{}")
	credit(reader, "probe")
	check(t, contains(string(next()), "number\x02")) // 0 if the owner has forgotten it
}

func TestAViewersStreamsAreBoundedAndCostOthersNothing(t *testing.T) {
	b, content := newBus(t), numbers(10)
	b.own(content)
	follow := func(streams int) error {
		node, err := ipc.DialAs(b.dir, ipc.Viewer)
		check(t, err)
		t.Cleanup(node.Close)
		for range streams {
			ipc.Follow(node, rows, nil)
		}
		return node.Sync(t.Context())
	}
	check(t, follow(32))
	check(t, contains(fmt.Sprint(follow(1)), "viewer has 32 streams of this table open already"))
	b.read().await(t, content)
}

func TestAResultMayOutgrowAMessage(t *testing.T) {
	b, repeat := newBus(t), ipc.Method[int, string]{Interface: demo, Name: "repeat"}
	o := b.start("owner", func(n *ipc.Node) {
		ipc.Handle(n, repeat, func(count int) (string, error) { return strings.Repeat("abcdefg", count), nil })
	}, demo)
	if got, err := ipc.Call(t.Context(), o.Node, repeat, 400_000); got != strings.Repeat("abcdefg", 400_000) {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
}
