package link

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

const (
	// Hellos back off from the first interval to the second while nothing changes.
	// That takes about a minute, since where one neighbour has moved another may.
	fastHello = 250 * time.Millisecond
	slowHello = 16 * time.Second
	// longestHelloGap is slowHello with its jitter. A hello that promises a longer one is not believed.
	longestHelloGap = slowHello + slowHello/16
	// In a crowd, all stations together send at most one hello in helloSpacing, or in
	// helloRoundTrips round trips if the medium is slow.
	helloSpacing    = 10 * time.Millisecond
	helloRoundTrips = 5
	// helloGrace is how late a hello may be before its sender is asked.
	helloGrace = time.Second
	// helloSlip is how far behind a neighbour's newest hello another may be and
	// still start a path. Older ones are replays.
	helloSlip = 8
)

type helloState struct {
	at, interval time.Duration
	sentAt       time.Duration
	seq          uint64 // counts hellos and handshakes
}

// resetHellos restarts the hellos at their shortest interval, on any news.
func (m *Manager) resetHellos() {
	if h := &m.hello; h.at == 0 || h.interval > 2*fastHello {
		h.interval = fastHello
		m.greetSoon()
	}
}

// greetSoon brings the next hello forward. A crowd hears the same news at once, so its
// hellos are spread out.
func (m *Manager) greetSoon() {
	h, floor := &m.hello, m.helloFloor()
	soon, spread := m.now+1, fastHello/16
	if floor > fastHello || m.census() > crowd {
		soon, spread = max(soon, h.sentAt+floor/2), floor
	}
	if h.at == 0 || h.at > soon+spread {
		h.at = soon + time.Duration(m.Rand.Int64N(int64(spread)))
	}
}

// helloFloor is the shortest interval between hellos that the medium can afford.
func (m *Manager) helloFloor() time.Duration {
	floor := fastHello
	m.census()
	for _, i := range m.interfaces {
		b := m.budgetFor(i.Index)
		floor = max(floor, 4*b.delay(m.now))
		if heard := m.selection.heard[i.Index]; heard > crowd {
			floor = max(floor, time.Duration(heard)*max(helloSpacing, helloRoundTrips*b.quickest))
		}
	}
	return min(floor, slowHello)
}

// greet sends one round of hellos.
func (m *Manager) greet() {
	h := &m.hello
	gap := max(h.interval, m.helloFloor())
	h.sentAt, h.at = m.now, m.now+gap-gap/16+time.Duration(m.Rand.Int64N(int64(gap/8)))
	h.interval = min(gap+gap/4, slowHello)
	h.seq++
	for _, i := range m.interfaces {
		m.sendHello(Addr{Interface: i.Index}, m.budgetFor(i.Index), false)
	}
	for _, peer := range m.peers {
		m.sendHello(Addr{To: peer}, nil, false)
	}
	for _, n := range m.neighbors {
		for _, p := range n.paths {
			if p.addr.Interface == 0 && p.state == up && !slices.Contains(m.peers, p.addr.To) {
				m.sendHello(p.addr, p.budget, false)
			}
		}
	}
}

// answerHello asks one station for a link.
func (m *Manager) answerHello(to Addr, b *budget) {
	m.hello.seq++
	m.sendHello(to, b, true)
}

// sendHello counts the hello against a budget, if there is one.
func (m *Manager) sendHello(to Addr, b *budget, answer bool) {
	h := wire.Hello{
		MinVersion: wire.MinVersion, MaxVersion: wire.MaxVersion,
		From: m.Self, Seq: m.hello.seq, Next: max(m.hello.at-m.now, 0), Answer: answer,
		Mesh: m.Mesh, Fanout: m.Fanout, Trust: int(m.Trust.Mode()),
	}
	if m.selection.heard[to.Interface] > crowd {
		h.Crowded, h.Adjacencies = true, m.adjacencyList()
	}
	m.out = m.Trust.TagHello(m.w.AppendHello(m.buffer(), &h), wire.HelloTagSize)
	m.Tally.Add(tally.HellosSent)
	m.Tally.AddN(tally.HelloBytesSent, len(m.out))
	if b != nil && b.spend(m.now, len(m.out)) {
		m.spent++
	}
	m.Network.Transmit(to, m.out)
}

func (m *Manager) onHello(from Addr, datagram []byte) {
	body := datagram[:max(len(datagram)-wire.HelloTagSize, 1)]
	h, err := m.r.Hello(body)
	if err != nil {
		m.Tally.Add(tally.DropMalformed)
		return
	}
	if h.From == m.Self {
		return // from another interface of our own
	}
	m.Tally.Add(tally.HellosHeard)
	key := m.Trust.CheckHello(body, datagram[len(body):])
	if cause, reason := m.differs(&h, key); cause != "" {
		m.refuse(h.From.ID, from, cause, reason)
		if !h.Answer && m.answers.Allow(m.now) && m.refusal(from).Hellos <= 2 {
			m.answerHello(from, nil) // so that it can say why, too
		}
		return
	}
	n := m.neighborFor(h.From)
	if n == nil {
		return
	}
	// A number that was forged must not shut the true hellos out. So it counts only until the
	// next hello is overdue.
	p := n.endpoint(from)
	if m.now >= n.seqUntil {
		n.helloSeq = 0
	}
	if p != nil && m.now >= p.seqUntil {
		p.helloSeq = 0
	}
	if p == nil && h.Seq >= max(n.helloSeq, helloSlip)-helloSlip {
		p = m.addEndpoint(n, from)
	}
	m.poke(n)
	if p == nil || h.Seq <= p.helloSeq {
		m.Tally.Add(tally.DropReplay)
		return
	}
	isNew := n.heardOn(m.now) == nil
	next := min(h.Next, longestHelloGap)
	p.helloSeq, p.seqUntil, n.meshKey = h.Seq, m.now+next+helloGrace, key
	if h.Seq >= n.helloSeq {
		n.helloSeq, n.seqUntil = h.Seq, p.seqUntil
	}
	if n.version = min(h.MaxVersion, wire.MaxVersion); !h.Answer {
		n.helloAt = m.now
	}
	p.onHello(m.now, next, n.adjacent)
	if h.Crowded != p.crowded || !slices.Equal(h.Adjacencies, p.adjacencies) {
		p.crowded, p.adjacencies = h.Crowded, h.Adjacencies
		m.reselect()
		m.Handler.NextHopsChanged()
	}
	if isNew {
		m.onNewStation()
	}
	switch {
	case n.version < 2 || from.Interface == 0:
		m.adjoin(n) // it knows no other kind of link, or was named as a peer
	case h.Crowded && m.disagrees(n, p, &h):
	case !n.adjacent && !n.covered:
		m.reselect()
	}
	// An answer says that the other end has no link with us, whatever we think.
	asked := h.Answer && m.initiates(n) && (n.keys == nil || m.now-n.keys.made > max(attemptGap, p.timeout(m.now)))
	if asked || (n.keys == nil && n.adjacent) {
		n.attempt.again(m.now, p)
	}
}
