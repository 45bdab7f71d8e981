package rpki

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/osrg/gobgp/v4/pkg/packet/rtr"

	"hlpr/configs"
	"hlpr/hlp"
	"hlpr/rpki"
)

var (
	errVersion   = errors.New("the server takes no version of RTR that we offer")
	errStartOver = errors.New("the next query must ask for everything")
)

// A session is the router's side of RTR on one connection. It only reads; its caller writes and keeps the time.
type session struct {
	config configs.RPKI
	in     *bufio.Reader

	version  uint8
	agreed   bool // on the version
	synced   bool // the next query asks for changes
	notified bool // since the last query

	id     uint16
	serial uint32
	timers timers
	aspas  map[hlp.ASN]hlp.Path
}

func (s *session) query() pdu {
	s.notified = false
	if s.synced {
		return newPDU(s.version, rtr.RTR_SERIAL_QUERY, s.id, s.serial)
	}
	return newPDU(s.version, rtr.RTR_RESET_QUERY, 0)
}

// next returns a PDU of the session's version. The first may lower that version (RFC 8210, section 7).
func (s *session) next() (pdu, error) {
	p, err := readPDU(s.in)
	switch {
	case !s.agreed && s.version > 0 && errors.Is(err, io.EOF):
		return nil, errVersion // a server of version 0 may just hang up
	case err != nil:
		return nil, err
	case p.kind() == rtr.RTR_ERROR_REPORT && !s.agreed && p.session() == rtr.UNSUPPORTED_PROTOCOL_VERSION:
		return nil, errVersion
	case p.kind() == rtr.RTR_ERROR_REPORT:
		return nil, p.report()
	case p.kind() == rtr.RTR_SERIAL_NOTIFY:
		s.notified = true
	case p.version() == s.version, !s.agreed && p.version() < s.version:
		s.version, s.agreed = p.version(), true
	default:
		return nil, violation{codeUnexpectedVersion, fmt.Sprintf("a PDU of version %d in a session of version %d", p.version(), s.version)}
	}
	return p, nil
}

// idle waits for a Serial Notify.
func (s *session) idle() error {
	for !s.notified {
		if p, err := s.next(); err != nil {
			return err
		} else if p.kind() != rtr.RTR_SERIAL_NOTIFY {
			return corrupt("a PDU of type %d that answers no query", p.kind())
		}
	}
	return nil
}

// A response is an answer that is being read.
type response struct {
	update
	begun, doubtful bool
}

// response reads the answer to a query. Nothing of it counts before its End of Data.
func (s *session) response() (*update, error) {
	r := &response{update: update{delta: s.synced}}
	if r.delta {
		for customer, providers := range s.aspas {
			_ = r.Authorize(customer, providers.ASes()) // they have passed before, and count toward the limits again
		}
	}
	for {
		p, err := s.next()
		if err != nil {
			return nil, err
		}
		switch kind := p.kind(); {
		case kind == rtr.RTR_SERIAL_NOTIFY:
		case !r.begun && r.delta && kind == rtr.RTR_CACHE_RESET:
			s.synced = false
			return nil, errStartOver
		case r.begun == (kind == rtr.RTR_CACHE_RESPONSE), kind == rtr.RTR_CACHE_RESET:
			return nil, corrupt("a PDU of type %d is out of place", kind)
		case (kind == rtr.RTR_END_OF_DATA || kind == rtr.RTR_CACHE_RESPONSE && r.delta) && p.session() != s.id:
			return nil, corrupt("the session ID has changed from %d to %d", s.id, p.session())
		case kind == rtr.RTR_CACHE_RESPONSE:
			s.id, r.begun = p.session(), true
		case kind == rtr.RTR_END_OF_DATA:
			return s.finish(r, p)
		case kind == typeASPA:
			err = r.addASPA(p)
		case kind != typeRouterKey:
			err = r.addVRP(p)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (s *session) finish(r *response, end pdu) (*update, error) {
	s.synced = !r.doubtful
	if !s.synced {
		return nil, errStartOver
	}
	given := end.timers()
	expire := cmp.Or(s.config.Expire, given.expire)
	s.timers = timers{min(cmp.Or(s.config.Refresh, given.refresh), expire/2), cmp.Or(s.config.Retry, given.retry), expire}
	s.serial, s.aspas = end.serial(), r.ASPAs
	r.Lifetime, r.version, r.serial = given.expire, new(s.version), new(s.serial)
	return &r.update, nil
}

func (r *response) addVRP(p pdu) error {
	v, announced, err := p.vrp()
	switch {
	case err != nil:
		return err
	case announced:
		r.withdrawn.Put(v, false)
		return r.Add(v)
	case r.withdrawn.Len() >= rpki.MaxVRPs:
		return fmt.Errorf("the server withdraws more VRPs than the limit of %d", rpki.MaxVRPs)
	}
	r.VRPs.Put(v, false)
	r.withdrawn.Put(v, r.delta)
	return nil
}

func (r *response) addASPA(p pdu) error {
	a, err := p.aspa()
	switch {
	case err != nil:
		return err
	case a.byFamily && r.delta:
		r.doubtful = true // we keep only the union of the families, from which one cannot be taken out
		return nil
	case !a.byFamily:
		delete(r.ASPAs, a.customer) // an announcement replaces the record
	}
	if !a.announced {
		return nil
	}
	return r.Authorize(a.customer, a.providers)
}
