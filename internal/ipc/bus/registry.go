package bus

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// An Interface is a versioned set of methods and tables. A new minor version only adds to the last.
type Interface struct {
	Name  string `json:"name"`
	Major int    `json:"major"`
	Minor int    `json:"minor"`
}

func (i Interface) String() string { return fmt.Sprintf("%s/%d.%d", i.Name, i.Major, i.Minor) }

// An Instance is one run of one process.
type Instance struct {
	Name        string      `json:"name"`
	Incarnation string      `json:"incarnation"` // differs with each start
	PID         int         `json:"pid"`
	Started     time.Time   `json:"started"`
	Interfaces  []Interface `json:"interfaces"`
}

// Offers reports whether the instance can serve a user of the given interface.
func (i Instance) Offers(want Interface) bool {
	return slices.ContainsFunc(i.Interfaces, func(have Interface) bool {
		return have.Name == want.Name && have.Major == want.Major && have.Minor >= want.Minor
	})
}

// CheckSender returns an error unless the instance is one for which that user of the bus may speak.
func (i Instance) CheckSender(user string) error {
	if i.Name != user {
		return fmt.Errorf("%s may not speak for %q", user, i.Name)
	} else if !isToken(i.Incarnation) {
		return errors.New("an incarnation must be a short word, without dots, spaces or wildcards")
	}
	for _, offered := range i.Interfaces {
		if !isToken(offered.Name) || offered.Name != user && !strings.HasPrefix(offered.Name, user+"-") {
			return fmt.Errorf("%s may offer only the interface of its own name, or one that starts with %q, not %v", user, user+"-", offered)
		}
	}
	return nil
}

// A Notice is the finder's announcement that an instance has come or gone.
type Notice struct {
	Alive    bool     `json:"alive"`
	Instance Instance `json:"instance"`
}

// Health is a process's account of itself.
type Health struct {
	// Waiting lists the tables without which the process cannot begin. It is ready once there are none.
	Waiting  []string       `json:"waiting"`
	Revision string         `json:"revision"` // of its configuration; empty if it follows none
	Methods  []string       `json:"methods"`
	Rows     map[string]int `json:"rows"` // of each of its tables
}

// None is the argument or result of a method that has none.
type None struct{}

// The finder's interface. It is the one that needs no resolving.
var (
	Finder = Interface{"finder", 1, 0}

	// Register fails while another live instance has the same name. That name must be the sender's, and
	// each interface must be called NAME or NAME-something.
	Register   = Order[Instance, None]{Finder, "register"}
	Unregister = Order[Instance, None]{Finder, "unregister"}
	Resolve    = Method[Interface, Instance]{Finder, "resolve"}
	List       = Method[None, []Instance]{Finder, "list"}
)

// The interface that every process serves. Call it on an instance.
var (
	Process = Interface{"process", 1, 0}

	Ping = Method[None, Health]{Process, "ping"}
	// Exit ends the process as a signal would, so that whoever supervises it starts it again.
	Exit = Order[None, None]{Process, "exit"}
)
