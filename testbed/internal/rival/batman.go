package rival

import (
	"math/bits"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/pace"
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

	tqMax        = 255
	localWindow  = 64 // sequence numbers over which a link is judged
	globalWindow = 10 // values of TQ that are averaged
	hopPenalty   = 10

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
func (o ogm) append(b []byte) []byte {
	b = append(be.AppendUint16(append(b, batmanVersion, o.flags, o.ttl, 0), o.seq), 0, 0)
	return append(appendID(appendID(b, o.origin), o.previous), o.tq, 0)
}

// batman names neighbours by their place, which stands for the source address.
type batman struct {
	base
	seq     uint16
	origins map[shar.ID]*originator
	links   map[int]*batmanLink

	ownAt, flushAt time.Duration
	out            []byte
}

// batmanLink has a bit for each of the last 64 sequence numbers.
type batmanLink struct {
	id       shar.ID
	echoed   uint64 // our own messages that the neighbour has sent back
	received uint64 // the neighbour's own, heard directly
}

type originator struct {
	seq     uint16
	ttl     byte
	seen    uint64
	heardAt time.Duration
	via     []rating
	router  int // index into via, or -1
}

// rating is how good the way to an originator is through one neighbour.
type rating struct {
	place   int32
	recent  [globalWindow]byte
	next    uint8
	average byte
	at      time.Duration
}

func (r *rating) add(tq byte) {
	r.recent[r.next], r.next = tq, (r.next+1)%globalWindow
	sum, n := 0, 0
	for _, v := range r.recent {
		if v != 0 {
			sum, n = sum+int(v), n+1
		}
	}
	r.average = byte(sum / max(n, 1))
}

// BATMAN is B.A.T.M.A.N. IV.
func BATMAN(s world.Setup) world.Node {
	b := &batman{base: newBase(s, 14+20+8), origins: map[shar.ID]*originator{}, links: map[int]*batmanLink{}}
	b.seq, b.ownAt = uint16(b.random.Uint32()), s.Now+b.jitter(ogmEvery)
	return b
}

func (b *batman) Tick(now time.Duration) time.Duration {
	if now >= b.ownAt {
		b.ownAt = now + ogmEvery - ogmJitter + b.jitter(2*ogmJitter)
		b.seq++
		for _, l := range b.links {
			l.echoed <<= 1
		}
		b.queue(now, ogm{ttl: ogmTTL, tq: tqMax, seq: b.seq, origin: b.ID, previous: b.ID})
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

func (b *batman) queue(now time.Duration, o ogm) {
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

func (b *batman) purge(now time.Duration) {
	for id, o := range b.origins {
		if now-o.heardAt > 2*purgeAfter {
			delete(b.origins, id)
		} else if n := len(o.via); n > 0 {
			if o.via = slices.DeleteFunc(o.via, func(r rating) bool { return now-r.at > purgeAfter }); len(o.via) < n {
				o.router = -1
				for i := range o.via {
					o.consider(i)
				}
			}
		}
	}
}

func (o *originator) consider(i int) {
	if o.router < 0 || o.via[i].average > o.via[o.router].average {
		o.router = i
	}
}

func (b *batman) Receive(now time.Duration, from int, frame []byte) {
	if frame[0] == ipv4Data {
		b.forward(frame)
		return
	}
	b.work.Routing.Received++
	link := b.links[from]
	if link == nil {
		link = &batmanLink{}
		b.links[from] = link
	}
	for m := range slices.Chunk(frame, ogmSize) {
		o := ogm{flags: m[1], ttl: m[2], seq: be.Uint16(m[4:]), origin: idAt(m[8:]), previous: idAt(m[12:]), tq: m[16]}
		switch age := b.seq - o.seq; {
		case o.origin == b.ID && o.flags&directLink != 0 && age < localWindow:
			link.echoed |= 1 << age
		case o.origin != b.ID && o.previous != b.ID:
			b.onOGM(now, from, link, o)
		}
	}
}

func (b *batman) onOGM(now time.Duration, from int, link *batmanLink, m ogm) {
	o := b.origins[m.origin]
	if o == nil {
		o = &originator{seq: m.seq, router: -1}
		b.origins[m.origin] = o
	}
	direct := m.ttl == ogmTTL
	if direct {
		link.id = m.origin
	}
	// A number far outside the window is from an originator that has restarted.
	if ahead := m.seq - o.seq; ahead != 0 && o.seq-m.seq >= localWindow {
		o.seq, o.seen = m.seq, o.seen<<ahead
		for _, r := range o.via {
			if l := b.links[int(r.place)]; l != link && l.id == m.origin {
				l.received <<= ahead
			}
		}
		if link.id == m.origin {
			link.received <<= ahead
		}
	}
	bit := uint64(1) << (o.seq - m.seq)
	duplicate := o.seen&bit != 0
	if direct {
		link.received |= bit
	}
	if m.tq = link.discount(m.tq); m.tq > 0 {
		o.seen, o.heardAt = o.seen|bit, now
		if !duplicate || (m.seq == o.seq && m.ttl+3 >= o.ttl) {
			o.rate(now, from, m, duplicate)
		}
	}
	// A neighbour's own message always goes back, as its echo.
	if m.ttl > 1 && (direct || (m.tq > 0 && !duplicate)) {
		if o.router >= 0 && int(o.via[o.router].place) != from {
			m.tq, m.ttl = o.via[o.router].average, min(m.ttl, o.ttl)
		}
		if m.flags = 0; direct {
			m.flags = directLink
		}
		m.tq, m.ttl, m.previous = byte(int(m.tq)*(tqMax-hopPenalty)/tqMax), max(m.ttl, 2)-1, link.id
		b.queue(now, m)
	}
}

// discount applies the link's own quality, which is echoes over receptions, and the
// penalty for a link that is poor the other way. With no echo the link is not known
// to work both ways, and the result is 0.
func (l *batmanLink) discount(tq byte) byte {
	received := bits.OnesCount64(l.received)
	if received == 0 {
		return 0
	}
	// The newest echo may still be on its way, so it is taken as the one before.
	own := tqMax * min(bits.OnesCount64(l.echoed|l.echoed>>1&1), received) / received
	missed := localWindow - received
	asymmetry := tqMax - tqMax*missed*missed*missed/(localWindow*localWindow*localWindow)
	return byte(int(tq) * own * asymmetry / (tqMax * tqMax))
}

func (o *originator) rate(now time.Duration, from int, m ogm, duplicate bool) {
	sender := -1
	for i := range o.via {
		if int(o.via[i].place) == from {
			sender = i
		} else if !duplicate {
			o.via[i].add(0)
		}
	}
	if sender < 0 {
		sender, o.via = len(o.via), append(o.via, rating{place: int32(from)})
	}
	o.via[sender].add(m.tq)
	o.via[sender].at = now
	if o.consider(sender); !duplicate {
		o.ttl = m.ttl
	}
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
	o := b.origins[dst]
	if o == nil || o.router < 0 || frame[1] == 0 {
		return false
	}
	frame[1]--
	b.Port.Unicast(int(o.via[o.router].place), frame, true)
	return true
}

func (b *batman) Sizes() (s world.Sizes) {
	for _, o := range b.origins {
		if o.router >= 0 {
			s.Routes++
		}
	}
	return s
}
