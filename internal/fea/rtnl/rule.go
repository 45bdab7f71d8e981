package rtnl

import (
	"errors"

	"golang.org/x/sys/unix"
)

// rulePriority comes just before the main table's, so that an operator's own rules go first.
const rulePriority = 32700

// sizeofRule is the size of struct fib_rule_hdr.
const sizeofRule = 12

// A Rule has the packets that arrive on an interface looked up in a table.
type Rule struct {
	Table     Table
	Interface string
	IPv6      bool
}

// AddRule creates a rule, if it is not there.
func (c *Conn) AddRule(r Rule) error {
	return c.rule(unix.RTM_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_EXCL, r, unix.EEXIST)
}

// DeleteRule removes a rule, if it is there.
func (c *Conn) DeleteRule(r Rule) error { return c.rule(unix.RTM_DELRULE, 0, r, unix.ENOENT) }

func (c *Conn) rule(kind, flags uint16, r Rule, harmless error) error {
	header := [sizeofRule]byte{unix.AF_INET, 7: unix.FR_ACT_TO_TBL}
	if r.IPv6 {
		header[0] = unix.AF_INET6
	}
	c.begin(kind, flags, header[:])
	c.attr32(unix.FRA_PRIORITY, rulePriority)
	c.attr32(unix.FRA_TABLE, r.Table.id())
	c.attr(unix.FRA_IIFNAME, append([]byte(r.Interface), 0))
	c.attr(unix.FRA_PROTOCOL, []byte{Protocol})
	if err := c.commitOne(); !errors.Is(err, harmless) && !errors.Is(err, unix.EAFNOSUPPORT) {
		return err
	}
	return nil
}

// Rules returns our rules. On a kernel that has no such thing, there are none.
func (c *Conn) Rules() (rules map[Rule]bool, err error) {
	err = dump(unix.RTM_GETRULE, make([]byte, sizeofRule),
		func() { rules = map[Rule]bool{} },
		func(m []byte) {
			if r, ours := parseRule(m); ours {
				rules[r] = true
			}
		})
	if errors.Is(err, unix.EOPNOTSUPP) {
		return rules, nil
	}
	return rules, err
}

func parseRule(m []byte) (r Rule, ours bool) {
	if len(m) < sizeofRule {
		return r, false
	}
	var ourTable bool
	r.IPv6 = m[0] == unix.AF_INET6
	for kind, value := range attributes(m[sizeofRule:]) {
		switch kind {
		case unix.FRA_TABLE:
			r.Table, ourTable = tableOf(number(value))
		case unix.FRA_IIFNAME:
			r.Interface = unix.ByteSliceToString(value)
		case unix.FRA_PROTOCOL:
			ours = number(value) == Protocol
		}
	}
	return r, ours && ourTable && r.Table != Main
}
