package rival

import (
	"math/bits"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// B.A.T.M.A.N. IV, with the timers and the 18-byte originator message of batmand.
const (
	ogmEvery  = time.Second
	ogmJitter = 100 * time.Millisecond
	ogmSize   = 18
	ogmTTL    = 50
	// Messages to pass on wait this long for company, up to this many bytes.
	aggregateFor   = 100 * time.Millisecond
	aggregateBytes = 512
	purgeAfter     = 200 * time.Second

	tqMax       = 255
	localWindow = 64 // sequence numbers over which a link is judged
	hopPenalty  = 10

	batmanVersion = 5
	directLink    = 0x40
	ipv4Data      = 0x45
)

type ogm struct {
	flags, ttl, tq   byte
	seq              uint16
	origin, previous shar.ID
}

// append writes version, flags, TTL, gateway flags, sequence number, gateway
// port, originator, previous sender, TQ and the count of announced networks.
func (o *ogm) append(b []byte) []byte {
	b = append(be.AppendUint16(append(b, batmanVersion, o.flags, o.ttl, 0), o.seq), 0, 0)
	return append(appendID(appendID(b, o.origin), o.previous), o.tq, 0)
}

func (o *ogm) decode(b *[ogmSize]byte) {
	o.flags, o.ttl, o.seq, o.origin, o.previous, o.tq = b[1], b[2], be.Uint16(b[4:]), idAt(b[8:]), idAt(b[12:]), b[16]
}

// batman names neighbours by their place, which stands for the source address.
type batman struct {
	base
	seq uint16
	originTable

	ownAt, flushAt time.Duration
	out            []byte
}

// batmanLink has a bit for each of the last 64 sequence numbers.
type batmanLink struct {
	place    int
	id       shar.ID
	echoed   uint64   // our own messages that the neighbour has sent back
	received uint64   // the neighbour's own, heard directly
	ratings  []rating // by the originator's number
}

// BATMAN is B.A.T.M.A.N. IV.
func BATMAN(s world.Setup) world.Node {
	b := &batman{base: newBase(s, 14+20+8)}
	b.seq, b.ownAt = uint16(b.random.Uint32()), s.Now+b.jitter(ogmEvery)
	return b
}

func (b *batman) Tick(now time.Duration) time.Duration {
	if now >= b.ownAt {
		b.ownAt = now + ogmEvery - ogmJitter + b.jitter(2*ogmJitter)
		b.seq++
		for i := range b.links {
			b.links[i].echoed <<= 1
		}
		b.queue(now, &ogm{ttl: ogmTTL, tq: tqMax, seq: b.seq, origin: b.ID, previous: b.ID})
		b.flushAt = now
		if b.seq%10 == 0 {
			b.purge(now)
		}
	}
	if pace.Due(b.flushAt, now) {
		b.flush()
	}
	return pace.Earlier(b.ownAt, b.flushAt)
}

func (b *batman) queue(now time.Duration, o *ogm) {
	if len(b.out)+ogmSize > aggregateBytes {
		b.flush()
	}
	if b.out = o.append(b.out); b.flushAt == 0 {
		b.flushAt = now + aggregateFor - aggregateFor/4 + b.jitter(aggregateFor/2)
	}
}

func (b *batman) flush() {
	b.control(&b.work.Routing, everyone, b.out)
	b.out, b.flushAt = b.out[:0], 0
}

func (b *batman) Receive(now time.Duration, from int, frame []byte) {
	if frame[0] == ipv4Data {
		b.forward(frame)
		return
	}
	b.work.Routing.Received++
	via := b.link(from)
	link := &b.links[via]
	quality := link.quality()
	// A neighbour passes on much that came from here. The rest is looked up together.
	var kept [aggregateBytes / ogmSize]ogm
	n := 0
	for at := 0; at < len(frame); at += ogmSize {
		if kept[n].decode((*[ogmSize]byte)(frame[at:])); kept[n].origin == b.ID || kept[n].previous != b.ID {
			n++
		}
	}
	for i, number := range b.lookUp(kept[:n], link) {
		switch m := &kept[i]; {
		case m.origin != b.ID:
			if b.slide(number, link, m) {
				quality = link.quality()
			}
			m.tq = byte(uint32(m.tq) * uint32(quality) / (tqMax * tqMax))
			b.onOGM(now, number, via, m)
		case m.flags&directLink != 0 && b.seq-m.seq < localWindow:
			link.echoed |= 1 << (b.seq - m.seq)
			quality = link.quality()
		}
	}
}

// slide moves the windows up to a message, and reports whether the link's was one.
func (b *batman) slide(number int32, link *batmanLink, m *ogm) bool {
	o, direct := &b.origins[number], m.ttl == ogmTTL
	if !o.known {
		*o = originator{known: true, seq: m.seq, router: noRouter}
	}
	if direct {
		link.id, o.neighbor = m.origin, true
	}
	// A number far outside the window is from an originator that has restarted.
	if ahead := m.seq - o.seq; ahead != 0 && o.seq-m.seq >= localWindow {
		o.seq, o.seen = m.seq, o.seen<<ahead
		for i := 0; o.neighbor && i < len(b.links); i++ {
			if l := &b.links[i]; l.id == m.origin && (l == link || l.rated(number)) {
				l.received <<= ahead
			}
		}
	}
	if direct {
		link.received |= 1 << (o.seq - m.seq)
	}
	return link.id == m.origin
}

// onOGM takes a message whose TQ already counts the link that it came by.
func (b *batman) onOGM(now time.Duration, number, via int32, m *ogm) {
	o, direct := &b.origins[number], m.ttl == ogmTTL
	bit := uint64(1) << (o.seq - m.seq)
	duplicate := o.seen&bit != 0
	if m.tq > 0 {
		o.seen, o.heardAt = o.seen|bit, now
		if !duplicate || (m.seq == o.seq && m.ttl+3 >= o.ttl) {
			b.rate(now, number, via, m.tq, duplicate)
		}
		if !duplicate {
			o.ttl = m.ttl
		}
	}
	// A neighbour's own message always goes back, as its echo.
	if m.ttl > 1 && (direct || (m.tq > 0 && !duplicate)) {
		if o.router != noRouter && o.router != via {
			m.tq, m.ttl = o.tq, min(m.ttl, o.ttl)
		}
		if m.flags = 0; direct {
			m.flags = directLink
		}
		m.tq, m.ttl, m.previous = byte(int(m.tq)*(tqMax-hopPenalty)/tqMax), max(m.ttl, 2)-1, b.links[via].id
		b.queue(now, m)
	}
}

// quality, out of tqMax squared, is the link's own, which is echoes over receptions,
// times the penalty for a link that is poor the other way. With no echo the link is
// not known to work both ways, and the result is 0.
func (l *batmanLink) quality() int {
	received := bits.OnesCount64(l.received)
	if received == 0 {
		return 0
	}
	// The newest echo may still be on its way, so it is taken as the one before.
	own := tqMax * min(bits.OnesCount64(l.echoed|l.echoed>>1&1), received) / received
	missed := localWindow - received
	return own * (tqMax - tqMax*missed*missed*missed/(localWindow*localWindow*localWindow))
}

// Data is plain IPv4, which the kernel forwards. The packet's own header stands for
// it: these six bytes carry its version, TTL and destination.
const batmanDataHead, ipTTL = 6, 64

func (b *batman) Send(_ time.Duration, dst shar.ID, packet []byte) {
	if !b.forward(append(appendID([]byte{ipv4Data, ipTTL}, dst), packet...)) {
		b.Undeliverable(packet)
	}
}

func (b *batman) forward(frame []byte) bool {
	dst := idAt(frame[2:])
	if dst == b.ID {
		b.Deliver(frame[batmanDataHead:], ipTTL-int(frame[1]))
		return true
	}
	link := b.router(dst)
	if link == nil || frame[1] == 0 {
		return false
	}
	frame[1]--
	b.Port.Unicast(link.place, frame, true)
	return true
}

func (b *batman) Sizes() (s world.Sizes) {
	for _, o := range b.origins {
		if o.known && o.router != noRouter {
			s.Routes++
		}
	}
	return s
}
