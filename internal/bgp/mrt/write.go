package mrt

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"net/netip"
	"time"

	"hlpr/bgp/wire"
)

// A Row is one peer's route to a prefix.
type Row struct {
	Peer       int       // an index into the Writer's peers
	Learned    time.Time // if zero, the time of the dump
	Attributes wire.Attributes
}

// A Writer writes one table as TABLE_DUMP_V2.
type Writer struct {
	out      *bufio.Writer
	at       time.Time
	peers    int
	sequence uint32
	b        []byte
}

// NewWriter starts the table that the router with the given ID had at a time. For the router's own
// routes, list a peer without an address.
func NewWriter(out io.Writer, at time.Time, id netip.Addr, peers []Peer) (*Writer, error) {
	if len(peers) > math.MaxUint16 {
		return nil, fmt.Errorf("a table cannot list %d peers", len(peers))
	}
	w := &Writer{out: bufio.NewWriterSize(out, 64<<10), at: at, peers: len(peers)}
	b := append(append4(w.begin(peerIndex), id), 0, 0) // the view has no name
	b = be.AppendUint16(b, uint16(len(peers)))
	for _, p := range peers {
		if p.Address.Is6() {
			b = append(append4(append(b, peerFourOctet|peerIPv6), p.ID), p.Address.AsSlice()...)
		} else {
			b = append4(append4(append(b, peerFourOctet), p.ID), p.Address)
		}
		b = be.AppendUint32(b, uint32(p.ASN))
	}
	return w, w.finish(b)
}

// append4 writes zeros for an unset address.
func append4(b []byte, a netip.Addr) []byte {
	bytes := a.As16()
	return append(b, bytes[12:]...)
}

// Write adds all the routes to one prefix. If it refuses them, the table stays sound without them.
func (w *Writer) Write(prefix netip.Prefix, rows []Row) error {
	if !prefix.IsValid() || len(rows) > math.MaxUint16 {
		return fmt.Errorf("a table cannot hold %d routes to %v", len(rows), prefix)
	} else if len(rows) == 0 {
		return nil
	}
	subtype := uint16(ribIPv4)
	if wire.FamilyOf(prefix) == wire.IPv6 {
		subtype = ribIPv6
	}
	b := wire.AppendPrefix(be.AppendUint32(w.begin(subtype), w.sequence), prefix)
	b = be.AppendUint16(b, uint16(len(rows)))
	for _, row := range rows {
		if row.Peer < 0 || row.Peer >= w.peers || row.Attributes.IsZero() {
			return fmt.Errorf("a row of %v needs attributes, and one of the %d peers", prefix, w.peers)
		} else if row.Learned.IsZero() {
			row.Learned = w.at
		}
		b = append(be.AppendUint32(be.AppendUint16(b, uint16(row.Peer)), uint32(row.Learned.Unix())), 0, 0)
		start := len(b)
		b = row.Attributes.AppendRow(b)
		if len(b)-start > math.MaxUint16 || len(b) > maxRecord {
			return fmt.Errorf("the attributes of %v are too large for a record", prefix)
		}
		be.PutUint16(b[start-2:], uint16(len(b)-start))
	}
	w.sequence++
	return w.finish(b)
}

// Flush writes what is buffered. Call it at the end.
func (w *Writer) Flush() error { return w.out.Flush() }

func (w *Writer) begin(subtype uint16) []byte {
	b := be.AppendUint16(be.AppendUint32(w.b[:0], uint32(w.at.Unix())), typeTableV2)
	return append(be.AppendUint16(b, subtype), 0, 0, 0, 0)
}

func (w *Writer) finish(b []byte) error {
	w.b = b
	be.PutUint32(b[headerSize-4:], uint32(len(b)-headerSize))
	_, err := w.out.Write(b)
	return err
}
