package locserver

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/pace"
)

const (
	firstRetry = time.Second
	longRetry  = 8 * time.Second
	lastRetry  = time.Minute
	// Messages on another station's behalf are given up in the end, for their owner may be gone.
	// A station's own registrations never are.
	proxyTries  = 5
	noticeTries = 3
	forever     = -1
	// An answer gets hopsPatience round trips of one hop on top of the fixed waits, or twice
	// what the slowest has lately taken, which halves in each slowestHalfLife.
	hopsPatience    = 8
	slowestHalfLife = 2 * time.Second
)

// pending is a message that is sent until it is acknowledged. Messages cross
// many hops while routes are unsettled, and are lost where a route is missing.
type pending struct {
	msg         Message
	via         shar.HID // where the site is, if the message is for a home
	tries       int
	wait        time.Duration // after the last try, without patience
	sentAt, due time.Duration
	done        func(ack *Message) // ack is nil if the message was given up
}

type outbox struct {
	byToken map[uint32]*pending
	due     time.Duration

	slowest, slowestAt time.Duration
}

// patience is how much longer than on a quick, idle mesh an answer may now take.
func (s *Server) patience() time.Duration { return max(hopsPatience*s.hop, 2*s.outbox.lately(s.now)) }

func (o *outbox) lately(now time.Duration) time.Duration {
	return o.slowest >> min((now-o.slowestAt)/max(slowestHalfLife, o.slowest), 62)
}

// timeAnswer notes an answer to something that was last sent at a time.
func (s *Server) timeAnswer(sentAt time.Duration) {
	if o := &s.outbox; s.now-sentAt > o.lately(s.now) {
		o.slowest, o.slowestAt = min(s.now-sentAt, lastRetry/4), s.now
	}
}

// post sends a message and returns its token. A message with no To goes to the
// home that its Key and Site name, chosen anew for each try.
func (s *Server) post(m Message, via shar.HID, tries int, done func(*Message)) uint32 {
	if len(s.outbox.byToken) >= maxPending && tries != forever {
		s.out.OverLimit++
		return 0
	}
	m.Token = s.nextToken()
	p := &pending{msg: m, via: via, tries: tries, done: done}
	if s.outbox.byToken == nil {
		s.outbox.byToken = map[uint32]*pending{}
	}
	s.outbox.byToken[m.Token] = p
	s.try(p)
	return m.Token
}

func (s *Server) try(p *pending) {
	m := p.msg
	if m.To == nil {
		m = s.toHome(m, p.via)
	}
	s.send(m)
	p.tries--
	p.wait = min(max(2*p.wait, firstRetry), lastRetry)
	p.sentAt, p.due = s.now, s.now+p.wait
	s.outbox.due = pace.Earlier(s.outbox.due, p.due)
}

// endBackoffs has the messages that have gone unanswered longest tried again at once. It is
// for a view that has changed, since the route that they lacked may have come with it.
func (s *Server) endBackoffs() {
	for _, p := range s.outbox.byToken {
		if p.wait >= longRetry {
			p.wait, p.due, s.outbox.due = firstRetry, s.now, s.now
		}
	}
}

func (s *Server) cancel(token uint32) {
	delete(s.outbox.byToken, token)
	if len(s.outbox.byToken) == 0 {
		s.outbox.byToken, s.outbox.due = nil, 0 // a map keeps the room that it once needed
	}
}

func (s *Server) onAck(m *Message) {
	if p := s.outbox.byToken[m.Token]; p != nil {
		s.timeAnswer(p.sentAt)
		s.finish(p, m)
	}
}

func (s *Server) finish(p *pending, ack *Message) {
	s.cancel(p.msg.Token)
	if p.done != nil {
		p.done(ack)
	}
}

func (s *Server) retry() {
	if !s.due(s.outbox.due) {
		return
	}
	s.outbox.due = 0
	var late []uint32
	for token, p := range s.outbox.byToken {
		// The mesh is judged as it is now, not as it was when the message left.
		if s.due(p.due) {
			p.due = min(p.sentAt+p.wait+s.patience(), s.now+firstRetry/2)
		}
		if s.due(p.due) {
			late = append(late, token)
		} else {
			s.outbox.due = pace.Earlier(s.outbox.due, p.due)
		}
	}
	slices.Sort(late)
	for _, token := range late {
		switch p := s.outbox.byToken[token]; {
		case p == nil:
		case p.tries == 0:
			s.finish(p, nil)
		default:
			s.try(p)
		}
	}
}
