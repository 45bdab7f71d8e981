package ipc

import "strings"

const noticeSubject = "hlpr.notice"

// theFinder is where the finder is found, whichever incarnation it is.
var theFinder = Instance{Name: Finder.Name, Incarnation: "any"}

func subject(tokens ...string) string { return "hlpr." + strings.Join(tokens, ".") }

func callSubject(to Instance, iface, method string) string {
	return subject("call", to.Name, to.Incarnation, iface, method)
}

func creditSubject(owner Instance, iface, table string) string {
	return subject("credit", owner.Name, owner.Incarnation, iface, table)
}

func rowsSubject(owner, reader, stream string) string { return subject("rows", owner, reader, stream) }

func inboxPrefix(user string) string { return subject("reply", user) }

// lastTwo returns the interface and the method or table that a subject ends in.
func lastTwo(subject string) string {
	tokens := strings.Split(subject, ".")
	return strings.Join(tokens[len(tokens)-2:], ".")
}

// Permissions returns the NATS subjects that a process needs, besides the right to answer requests.
func Permissions(user string) (publish, subscribe []string) {
	publish = []string{subject("call", ">"), subject("credit", ">"), subject("rows", user, ">")}
	if user == Finder.Name {
		publish = append(publish, noticeSubject)
	}
	subscribe = []string{
		subject("call", user, ">"), subject("credit", user, ">"), subject("rows", "*", user, ">"),
		inboxPrefix(user) + ".>", noticeSubject,
	}
	return publish, subscribe
}
