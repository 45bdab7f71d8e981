package bus

import "strings"

// The users of the bus that are not processes.
const (
	// Operator may do anything but speak in another's name.
	Operator = "operator"
	// Viewer may call methods and follow tables, and so can change nothing.
	Viewer = "viewer"
)

// Every subject but the finder's notices is hlpr.KIND.SENDER.RECEIVER.REST. A user may publish only as the
// sender and subscribe only as the receiver, so the server vouches for both.
const (
	kindCall   = "call"
	kindOrder  = "order"
	kindReply  = "reply"
	kindCredit = "credit"
	kindRows   = "rows"

	noticeSubject = "hlpr.notice"
)

// theFinder is where the finder is found, whichever incarnation it is.
var theFinder = Instance{Name: Finder.Name, Incarnation: "any"}

func subject(kind, sender, receiver string, rest ...string) string {
	return strings.Join(append([]string{"hlpr", kind, sender, receiver}, rest...), ".")
}

// requestSubject is that of a call, an order or a credit. The member is INTERFACE.METHOD or INTERFACE.TABLE.
func requestSubject(kind, sender string, to Instance, member string) string {
	return subject(kind, sender, to.Name, to.Incarnation, member)
}

// parseRequest takes apart a subject that matches a requestSubject.
func parseRequest(subject string) (kind, sender, member string) {
	tokens := strings.SplitN(subject, ".", 6)
	return tokens[1], tokens[2], tokens[5]
}

// isToken reports whether a text from another user is fit to be one part of a subject.
func isToken(s string) bool {
	const longest = 64
	return s != "" && len(s) <= longest && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(".*>", r)
	})
}

// Permissions returns the NATS subjects that a user needs. Do not add the server's right to answer requests
// (allow_responses): a user could call itself, name any subject for the reply, and then publish there.
func Permissions(user string) (publish, subscribe []string) {
	from := func(kind string) string { return subject(kind, user, ">") }
	to := func(kind string) string { return subject(kind, "*", user, ">") }
	publish = []string{from(kindCall), from(kindCredit)}
	subscribe = []string{to(kindReply), to(kindRows), noticeSubject}
	switch user {
	case Viewer:
		return publish, subscribe
	case Operator:
		return append(publish, from(kindOrder)), subscribe
	case Finder.Name:
		publish = append(publish, noticeSubject)
		for _, order := range []string{"process.prepare", "process.vet"} {
			publish = append(publish, subject(kindOrder, user, "*", "*", order))
		}
	}
	for _, order := range []string{Register.String(), Unregister.String(), "finder.reload"} { // SIGHUP is a reload
		publish = append(publish, requestSubject(kindOrder, user, theFinder, order))
	}
	return append(publish, from(kindReply), from(kindRows)), append(subscribe, to(kindCall), to(kindOrder), to(kindCredit))
}
