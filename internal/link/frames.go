package link

import (
	"encoding/binary"
	"time"

	"github.com/shar-mesh/shar/internal/pace"
	"github.com/shar-mesh/shar/internal/tally"
	"github.com/shar-mesh/shar/internal/wire"
)

// A sealed datagram holds frames: a type, a 16-bit length and a body. Frames of
// an unknown type, and the bytes after those that are known, are skipped.
const (
	frameSegment = 1 // its number as a varint, then data
	frameAck     = 2 // varints: the next segment needed, and a bitmap of those after it
	frameProbe   = 3 // 32 bits each: its number, and the sender's time in microseconds; then flags
	frameEcho    = 4 // the probe's number and time, and how many probes have arrived
	framePadding = 5 // zeros
	frameCarried = 6 // the size of the padded datagram, in 16 bits
	frameBye     = 7

	frameHead = 3
	sealTag   = 16
	// flagDoubt asks the other end to probe the path as well.
	flagDoubt = 1
	// flagRadio says that the sender's end of the path is a radio.
	flagRadio = 2
)

var be = binary.BigEndian

func (m *Manager) transmit(to Addr, datagram []byte) {
	m.Tally.AddN(tally.ControlBytesSent, len(datagram))
	m.Network.Transmit(to, datagram)
}

// begin starts a sealed datagram in m.out.
func (m *Manager) begin() { m.out = append(m.out[:0], make([]byte, wire.PrefixSize)...) }

// frame adds a frame with the given head, followed by data.
func (m *Manager) frame(kind byte, head, data []byte) {
	m.out = append(append(be.AppendUint16(append(m.out, kind), uint16(len(head)+len(data))), head...), data...)
}

func (m *Manager) seal(n *neighbor, p *path) {
	k := n.keys
	k.controlSent++
	wire.PutPrefix(m.out, wire.DatagramSealed, k.remote, k.controlSent)
	nonce := m.scratch.nonceFor(wire.DatagramSealed, 0, k.controlSent)
	m.out = k.Send.Seal(m.out[:wire.PrefixSize], nonce, m.out[wire.PrefixSize:], nil)
	m.transmit(p.addr, m.out)
}

func (m *Manager) sendFrame(n *neighbor, p *path, kind byte, body []byte) {
	m.begin()
	m.frame(kind, body, nil)
	m.seal(n, p)
}

func micros(t time.Duration) uint32 { return uint32(t / time.Microsecond) }

func (m *Manager) sendProbe(n *neighbor, p *path, doubt bool) {
	var body [9]byte
	be.PutUint32(body[:], p.probeSeq)
	be.PutUint32(body[4:], micros(m.now))
	if doubt {
		body[8] |= flagDoubt
	}
	if p.wireless {
		body[8] |= flagRadio
	}
	m.sendFrame(n, p, frameProbe, body[:])
}

var zeros [wire.MaxDatagram]byte

func (m *Manager) sendPadding(n *neighbor, p *path, size int) {
	m.sendFrame(n, p, framePadding, zeros[:size-wire.PrefixSize-frameHead-sealTag])
}

// sayBye is not acknowledged, so it is said twice.
func (m *Manager) sayBye(n *neighbor) {
	for _, p := range n.paths {
		if n.keys != nil && p.state != down {
			m.sendFrame(n, p, frameBye, nil)
			m.sendFrame(n, p, frameBye, nil)
		}
	}
}

// flush sends what the control channel has, in as few datagrams as fit.
func (m *Manager) flush(n *neighbor) {
	c, p := n.channel, n.active
	c.onRadio = p.wireless || p.farRadio
	var head [2 * binary.MaxVarintLen64]byte
	ack := func() {
		next, early := c.ack()
		m.frame(frameAck, binary.AppendUvarint(binary.AppendUvarint(head[:0], next), early), nil)
	}
	m.begin()
	if pace.Due(c.ackAt, m.now) {
		ack()
	}
	c.send(m.now, p.rtt.timeout(m.now), func(seq uint64, data []byte, again bool) {
		// A segment that was lost may have been in a datagram too large for the path.
		room := p.size.proven
		if again {
			room = floorSize
		}
		if c.ackAt != 0 {
			ack()
		}
		number := binary.AppendUvarint(head[:0], seq)
		if len(m.out)+frameHead+len(number)+len(data)+sealTag > room {
			m.seal(n, p)
			m.begin()
		}
		m.frame(frameSegment, number, data)
	})
	if len(m.out) > wire.PrefixSize {
		m.seal(n, p)
	}
}

func (m *Manager) onSealed(from Addr, datagram []byte) {
	index, counter := wire.Prefix(datagram)
	k := m.Inbound(index)
	if k == nil {
		m.Tally.Add(tally.DropUnauthenticated)
		return
	}
	body := datagram[wire.PrefixSize:]
	frames, err := k.Receive.Open(body[:0], m.scratch.nonceFor(wire.DatagramSealed, 0, counter), body, nil)
	if err != nil {
		m.Tally.Add(tally.DropUnauthenticated)
		return
	}
	if !k.controlSeen.ValidateCounter(counter, maxCounter) {
		m.Tally.Add(tally.DropReplay)
		return
	}
	n := k.neighbor
	if k == n.pending && !m.confirm(n) {
		return
	}
	p := n.path(from)
	if p == nil {
		if p = m.addPath(n, from); p == nil {
			return
		}
	}
	m.poke(n)
	for len(frames) >= frameHead && n.keys != nil {
		end := frameHead + int(be.Uint16(frames[1:]))
		if end > len(frames) {
			m.Tally.Add(tally.DropMalformed)
			return
		}
		m.onFrame(n, p, frames[0], frames[frameHead:end], len(datagram))
		frames = frames[end:]
	}
}

func (m *Manager) onFrame(n *neighbor, p *path, kind byte, body []byte, size int) {
	first, used := binary.Uvarint(body)
	switch {
	case kind == frameSegment && used > 0:
		n.channel.onSegment(m.now, first, body[used:])
	case kind == frameAck && used > 0:
		early, _ := binary.Uvarint(body[used:])
		n.channel.onAck(m.now, first, early)
	case kind == frameProbe && len(body) >= 9:
		p.probesHeard++
		p.farRadio = body[8]&flagRadio != 0
		var echo [12]byte
		be.PutUint32(echo[copy(echo[:8], body):], p.probesHeard)
		m.sendFrame(n, p, frameEcho, echo[:])
		switch {
		case p.state == down && p.probeAt == 0 && body[8]&flagDoubt == 0, p.state == up && body[8]&flagDoubt != 0:
			p.suspect(m.now)
		}
	case kind == frameEcho && len(body) >= 12:
		rtt := time.Duration(micros(m.now)-be.Uint32(body[4:])) * time.Microsecond
		m.onEcho(n, p, be.Uint32(body), be.Uint32(body[8:]), min(rtt, maxTimeout))
	case kind == framePadding:
		m.sendFrame(n, p, frameCarried, be.AppendUint16(nil, uint16(size)))
	case kind == frameCarried && len(body) >= 2:
		p.size.onCarried(m.now, int(be.Uint16(body)))
	case kind == frameBye:
		m.close(n, "it said goodbye")
		n.paths = nil
	}
}
