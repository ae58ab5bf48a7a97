package link

import (
	"encoding/binary"
	"time"

	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/spare"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// A sealed datagram holds frames: a type, a 16-bit length and a body. Frames of
// an unknown type, and the bytes after those that are known, are skipped.
const (
	frameSegment = 1 // its number as a varint, then data
	frameAck     = 2 // varints: the next segment needed, a bitmap of those after it, and µs since the last came
	frameProbe   = 3 // 32 bits each: its number, and the sender's time in microseconds; then flags
	frameEcho    = 4 // the probe's number and time, and how many probes have arrived
	framePadding = 5 // zeros
	frameCarried = 6 // the size of the padded datagram, in 16 bits
	frameBye     = 7

	frameHead = 3
	sealTag   = 16
	// flagSuspect asks the other end to probe the path as well.
	flagSuspect = 1
	// flagRadio says that the sender's end of the path is a radio.
	flagRadio = 2
	// flagAdjacent says that the sender wants the link to carry routing.
	flagAdjacent = 4
	// flagCurrent says that it speaks version 2. A hello says so too, but anyone may have made that.
	flagCurrent = 8
)

var be = binary.BigEndian

func (m *Manager) transmit(p *endpoint, datagram []byte) {
	m.Tally.AddN(tally.ControlBytesSent, len(datagram))
	if p.budget.spend(m.now, len(datagram)) {
		m.spent++
	}
	m.Network.Transmit(p.addr, datagram)
}

// begin starts a sealed datagram in m.out.
func (m *Manager) begin() { m.out = append(m.buffer(), zeros[:wire.PrefixSize]...) }

// buffer returns m.out, empty. It is borrowed until the end of the next Tick.
func (m *Manager) buffer() []byte {
	if m.out == nil {
		return spare.Get(wire.MaxDatagram)
	}
	return m.out[:0]
}

func (m *Manager) releaseBuffers() {
	spare.Put(m.out)
	m.w.Release()
	m.out, m.lastSent = nil, nil
}

// frame adds a frame with the given head. The caller adds the rest of its bytes, if any.
func (m *Manager) frame(kind byte, head []byte, rest int) {
	m.out = append(be.AppendUint16(append(m.out, kind), uint16(len(head)+rest)), head...)
}

func (m *Manager) seal(n *neighbor, p *endpoint) {
	k := n.keys
	k.controlSent++
	wire.PutPrefix(m.out, wire.DatagramSealed, k.remote, k.controlSent)
	nonce := m.egress.nonceFor(wire.DatagramSealed, 0, k.controlSent)
	m.out = k.Send.Seal(m.out[:wire.PrefixSize], nonce, m.out[wire.PrefixSize:], nil)
	m.transmit(p, m.out)
}

func (m *Manager) sendFrame(n *neighbor, p *endpoint, kind byte, body []byte) {
	m.begin()
	m.frame(kind, body, 0)
	m.seal(n, p)
}

func micros(t time.Duration) uint32 { return uint32(t / time.Microsecond) }

// addProbe adds the path's next probe to the datagram that is being made.
func (m *Manager) addProbe(n *neighbor, p *endpoint) {
	if p.misses == 0 {
		p.probedAt = m.now
	}
	p.last = p.budget.request(m.now)
	p.misses++
	p.probeSeq++
	if p == n.active {
		n.adjacency.kept.mark(p.probeSeq)
	}
	body := [9]byte{8: flagCurrent}
	be.PutUint32(body[:], p.probeSeq)
	be.PutUint32(body[4:], micros(m.now))
	// The other end may still hear us, and must learn that we do not hear it.
	if p.state == down || (p.state == up && p.misses > p.missLimit()/2) {
		body[8] |= flagSuspect
	}
	if p.wireless {
		body[8] |= flagRadio
	}
	if n.adjacent {
		body[8] |= flagAdjacent
	}
	m.frame(frameProbe, body[:], 0)
}

var zeros [wire.MaxDatagram]byte

func (m *Manager) sendPadding(n *neighbor, p *endpoint, size int) {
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

// flush sends what the control channel has, in as few datagrams as fit, and as far as the
// budget allows.
func (m *Manager) flush(n *neighbor) {
	c, p, now := n.channel, n.active, m.now
	c.ackDelay, c.lossy = ackDelay(p.wireless || p.farRadio, p.budget.delay(now)), p.costedLoss.roundTrip() < 0.6
	if !p.size.tried && c.unsent+c.queue[Registration].bytes > wire.MaxDatagram && p.budget.free(now) {
		m.probeSizes(n, p, false)
	}
	var head [3 * binary.MaxVarintLen64]byte
	ack := func() {
		next, early := c.ack()
		body := binary.AppendUvarint(binary.AppendUvarint(head[:0], next), early)
		m.frame(frameAck, binary.AppendUvarint(body, uint64(micros(now-c.heardAt))), 0)
	}
	m.begin()
	if pace.Due(c.ackAt, now) {
		ack()
	}
	c.waitUntil = 0
	if !p.silent {
		c.send(now, p.timeout(now), func(seq uint64, offset, size int, again bool) bool {
			// A segment that was lost may have been in a datagram too large for the path.
			room := p.size.proven
			if again {
				room = floorSize
			}
			if len(m.out)+frameHead+len(binary.AppendUvarint(head[:0], seq))+size+sealTag > room {
				m.seal(n, p)
				m.begin()
			}
			if len(m.out) == wire.PrefixSize && !p.budget.free(now) {
				c.waitUntil = p.budget.freeAt
				return false
			}
			if c.ackAt != 0 {
				ack()
			}
			m.frame(frameSegment, binary.AppendUvarint(head[:0], seq), size)
			m.out = c.backlog.read(m.out, offset, size)
			return true
		})
	}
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
	frames, err := k.Receive.Open(body[:0], m.egress.nonceFor(wire.DatagramSealed, 0, counter), body, nil)
	if err != nil {
		m.Tally.Add(tally.DropUnauthenticated)
		return
	}
	if !k.controlSeen.fresh(counter) {
		m.Tally.Add(tally.DropReplay)
		return
	}
	n := k.neighbor
	if k == n.pending && !m.confirm(n) {
		return
	}
	p := n.endpoint(from)
	if p == nil {
		if p = m.addEndpoint(n, from); p == nil {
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

func (m *Manager) onFrame(n *neighbor, p *endpoint, kind byte, body []byte, size int) {
	first, used := binary.Uvarint(body)
	switch {
	case kind == frameSegment && used > 0:
		m.adjoin(n)
		n.channel.onSegment(m.now, first, body[used:])
	case kind == frameAck && used > 0:
		early, more := binary.Uvarint(body[used:])
		took := n.channel.onAck(m.now, first, early)
		if held, ok := binary.Uvarint(body[used+max(more, 0):]); ok > 0 && took > 0 && held < uint64(micros(took)) {
			p.budget.observe(m.now, min(took-time.Duration(held)*time.Microsecond, maxTimeout), p.rtt.base)
		}
	case kind == frameProbe && len(body) >= 9:
		m.onProbe(n, p, body)
	case kind == frameEcho && len(body) >= 12:
		rtt := time.Duration(micros(m.now)-be.Uint32(body[4:])) * time.Microsecond
		m.onEcho(n, p, be.Uint32(body), be.Uint32(body[8:]), min(rtt, maxTimeout))
	case kind == framePadding:
		m.sendFrame(n, p, frameCarried, be.AppendUint16(nil, uint16(size)))
	case kind == frameCarried && len(body) >= 2:
		p.onCarried(m.now, int(be.Uint16(body)))
	case kind == frameBye:
		m.close(n, "it said goodbye")
		n.paths = nil
	}
}
