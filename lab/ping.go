package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"hlpr/lab/topology"
)

const (
	echoPort = 7
	startTTL = 64
	// replyWait is how long after the last packet its echo may come.
	replyWait = 3 * time.Second
	// longestProbe bounds the traffic of one request.
	longestProbe = time.Hour
)

// A Probe is a run of UDP packets from one AS's host to another's, which echoes them.
type Probe struct {
	From     topology.Node `json:"from"`
	To       topology.Node `json:"to"`
	Family   Family        `json:"family"`
	Count    int           `json:"count"`
	Interval time.Duration `json:"interval"`
}

// Echoes is what became of a Probe.
type Echoes struct {
	Sent     int    `json:"sent"`
	Received int    `json:"received"`
	Links    int    `json:"links"`           // how many the last packet to be echoed had crossed, by its TTL
	Error    string `json:"error,omitempty"` // why the kernel would not send the last packet that it refused
}

func (h *host) listen(f Family, port uint16) (socket *net.UDPConn, err error) {
	err = h.Do(func() error {
		socket, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(Host(h.node, f), port)))
		return err
	})
	if err != nil {
		return nil, err
	}
	level, report, set := unix.IPPROTO_IP, unix.IP_RECVTTL, unix.IP_TTL
	if f == IPv6 {
		level, report, set = unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, unix.IPV6_UNICAST_HOPS
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		err = errors.Join(unix.SetsockoptInt(int(fd), level, report, 1), unix.SetsockoptInt(int(fd), level, set, startTTL))
	})
	return socket, errors.Join(err, controlErr, socket.SetReadBuffer(4<<20))
}

// echo answers each packet with the TTL that it came with.
func echo(socket *net.UDPConn) {
	packet, control := make([]byte, 1), make([]byte, unix.CmsgSpace(4))
	for {
		_, size, _, from, err := socket.ReadMsgUDPAddrPort(packet, control)
		if err != nil {
			return
		}
		if _, ttl, _, err := unix.ParseOneSocketControlMessage(control[:size]); err == nil && len(ttl) == 4 {
			packet[0] = byte(binary.NativeEndian.Uint32(ttl))
			_, _ = socket.WriteToUDPAddrPort(packet, from) // without a way back, the sender counts a loss
		}
	}
}

// ping sends a probe. When ctx ends it stops sending, and reports on the packets so far.
func (h *host) ping(ctx context.Context, p Probe) (Echoes, error) {
	socket, err := h.listen(p.Family, 0)
	if err != nil {
		return Echoes{}, err
	}
	defer socket.Close()
	ctx, cancel := context.WithTimeout(ctx, longestProbe)
	defer cancel()

	var result Echoes
	var mu sync.Mutex
	arrived := make(chan struct{}, 1)
	go func() {
		for ttl := make([]byte, 1); ; {
			if _, err := socket.Read(ttl); err != nil {
				return
			}
			mu.Lock()
			result.Received, result.Links = result.Received+1, startTTL+1-int(ttl[0])
			mu.Unlock()
			select {
			case arrived <- struct{}{}:
			default:
			}
		}
	}()

	sent, left, refusal := send(ctx, socket, p)
	for timeout, waiting := time.After(replyWait), true; ; {
		mu.Lock()
		echoes := Echoes{sent, result.Received, result.Links, refusal}
		mu.Unlock()
		if !waiting || echoes.Received >= left {
			return echoes, nil
		}
		select {
		case <-arrived:
		case <-timeout:
			waiting = false
		}
	}
}

// send returns how many packets it tried, how many of them left, and the kernel's last refusal.
func send(ctx context.Context, socket *net.UDPConn, p Probe) (sent, left int, refusal string) {
	pace := time.NewTicker(max(p.Interval, 100*time.Microsecond))
	defer pace.Stop()
	for {
		_, err := socket.WriteToUDPAddrPort([]byte{0}, netip.AddrPortFrom(Host(p.To, p.Family), echoPort))
		if errno, refused := errors.AsType[unix.Errno](err); refused {
			refusal = errno.Error()
		} else {
			left++
		}
		sent++
		if sent >= p.Count {
			return sent, left, refusal
		}
		select {
		case <-pace.C:
		case <-ctx.Done():
			return sent, left, refusal
		}
	}
}
