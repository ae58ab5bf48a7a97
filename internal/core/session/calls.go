package session

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// A sealed payload that starts with 0 is a message between the two stations. Its
// second byte is its type, and unknown types are ignored.
const (
	askEcho  = 1 // a 32-bit token
	giveEcho = 2 // the token, and the 16-bit hops that the request took
	echoSize = 6

	answerWithin = 3 * time.Second
	maxCalls     = 1024
)

func echoRequest(token uint32) []byte { return be.AppendUint32([]byte{0, askEcho}, token) }

// Echo is the outcome of a ping, or of one step of a trace.
type Echo struct {
	From shar.HID // of the node that answered; nil if none did
	Name string
	RTT  time.Duration
	Hops int
	// Why says why there was no answer.
	Why string
}

// call is a ping or a step of a trace that waits for its answer.
type call struct {
	peer    shar.ID
	hop     int // 0 for a ping
	token   uint32
	sentAt  time.Duration
	expires time.Duration // 0 while the peer is being reached
	done    func(Echo)
}

// Call pings a node, end to end under the session's keys. With a hop above 0 it
// asks instead who is that many hops along the way. Done is called exactly once.
func (m *Manager) Call(now time.Duration, dst shar.ID, hop int, done func(Echo)) {
	m.now = now
	if len(m.calls) >= maxCalls {
		m.count(tally.LimitLookups)
		done(Echo{Why: "too many pings are waiting"})
		return
	}
	m.token++
	c := &call{peer: dst, hop: min(hop, 1<<16-1), token: m.token, done: done}
	if p := m.byID[dst]; (p == nil || !m.place(p, c)) && m.seek(dst) == nil {
		done(Echo{Why: "too many lookups are under way"})
		return
	}
	m.calls = append(m.calls, c)
}

func (m *Manager) place(p *peer, c *call) bool {
	var sent bool
	if c.hop == 0 || p.current == nil {
		sent = m.send(p.current, nil, echoRequest(c.token))
	} else {
		sent = m.sendPlain(wire.PayloadTrace, *p.current.HID.Load(), be.AppendUint32(be.AppendUint16(nil, uint16(c.hop)), c.token))
	}
	if sent {
		c.sentAt = m.now
		if c.expires == 0 {
			c.expires = m.now + max(answerWithin, min(patientHops*m.RoundTrip(), patientLimit))
			m.due = pace.Earlier(m.due, c.expires)
		}
	}
	return sent
}

// placeCalls sends the calls that waited for a peer, or went to an old address.
func (m *Manager) placeCalls(p *peer) {
	for _, c := range m.calls {
		if c.peer == p.id && !m.place(p, c) && c.expires == 0 {
			m.startReach(p, false).attemptAt = m.now + attemptEvery
		}
	}
}

func (m *Manager) answerCall(token uint32, trace bool, e Echo) {
	i := slices.IndexFunc(m.calls, func(c *call) bool {
		return c.token == token && (c.hop > 0) == trace && (trace || c.peer == e.From[0])
	})
	if i < 0 {
		return
	}
	c := m.calls[i]
	m.calls = slices.Delete(m.calls, i, i+1)
	e.RTT, e.Name = m.now-c.sentAt, m.NameOf(e.From[0])
	c.done(e)
}

func (m *Manager) failCalls(match func(*call) bool, why string) {
	var failed []*call
	m.calls = slices.DeleteFunc(m.calls, func(c *call) bool {
		if match(c) {
			failed = append(failed, c)
			return true
		}
		return false
	})
	for _, c := range failed {
		c.done(Echo{Why: why})
	}
}

func (m *Manager) expireCalls() {
	m.failCalls(func(c *call) bool { return pace.Due(c.expires, m.now) }, "no answer came")
	for _, c := range m.calls {
		m.due = pace.Earlier(m.due, c.expires)
	}
}
