package medium

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/radio"
)

// ports is the way to the nodes. Without a radio, Deliver is called from several goroutines.
type ports interface {
	Deliver(node int, frame []byte)
	// Missed counts the frames that were lost unread since the last call.
	Missed() uint64
}

// medium joins real nodes by the engine. Its times count from its own start.
type medium struct {
	engine  *engine.Engine
	clock   func() time.Duration
	ports   ports
	nodes   []node
	history history
}

// node stands in the engine for a real one.
type node struct {
	medium *medium
	port   *engine.Port
	hears  map[int]radio.Listener // by sender
	random *rand.Rand

	frames, late uint64
	lag          time.Duration // the worst since the last sample
}

// newMedium returns a medium whose links are all cut, until they are tuned.
func newMedium(c Config, clock func() time.Duration, p ports) *medium {
	n := len(c.Graph.Nodes)
	m := &medium{engine: engine.New(n, 1, c.radio()), clock: clock, ports: p, nodes: make([]node, n), history: history{{}}}
	m.engine.Mbps, m.engine.Delay = c.Mbps, c.Delay
	for i := range m.nodes {
		m.nodes[i] = node{medium: m, port: m.engine.Port(i), hears: map[int]radio.Listener{}, random: rand.New(rand.NewPCG(2, uint64(i)))}
		m.nodes[i].port.Attach(&m.nodes[i])
	}
	for _, k := range c.Graph.Links {
		*m.engine.Port(k.A).Connect(k.B) = engine.Edge{To: k.B, Cut: true, Mbps: k.MbpsAB, Delay: k.DelayAB}
		*m.engine.Port(k.B).Connect(k.A) = engine.Edge{To: k.A, Cut: true, Mbps: k.MbpsBA, Delay: k.DelayBA}
	}
	return m
}

func (n *node) Tick(time.Duration) time.Duration { return 0 }

func (n *node) Receive(now time.Duration, from int, frame []byte) {
	if l := n.hears[from]; l.MTU > 0 && len(frame)-ethernetHeader > l.MTU || n.random.Float64() < l.FinalLoss {
		return
	}
	lag := n.medium.clock() - (now - engine.Start)
	if n.frames, n.lag = n.frames+1, max(n.lag, lag); lag > lateAfter {
		n.late++
	}
	n.medium.ports.Deliver(n.port.Index(), frame)
}

func (m *medium) now() time.Duration { return m.engine.Now() - engine.Start }

// advance delivers what is due before a time. An earlier time than the last does nothing.
func (m *medium) advance(to time.Duration) {
	if to > m.now() {
		m.engine.Run(to - m.now())
	}
	if m.now() >= m.history.due() {
		m.sample()
	}
}

// next returns the time to which the medium should next advance.
func (m *medium) next() time.Duration {
	if at, ok := m.engine.Next(); ok {
		return min(at-engine.Start+1, m.history.due())
	}
	return m.history.due()
}

// send queues an Ethernet frame. One for an address that no node has is dropped.
func (m *medium) send(from int, frame []byte) {
	if !m.has(from) || len(frame) < ethernetHeader {
		return
	}
	to := engine.Everyone
	if multicast := frame[0]&1 != 0; !multicast {
		if to = radio.Addressee(frame); !m.has(to) {
			return
		}
	}
	class, flow := classify(frame)
	port := m.nodes[from].port
	port.Do(func(time.Duration) { port.Send(to, frame, class, flow) })
}

func (m *medium) has(node int) bool { return node >= 0 && node < len(m.nodes) }

func (m *medium) obey(q request) (Usage, error) {
	for from, listeners := range q.Tune {
		if err := m.tune(from, listeners); err != nil {
			return Usage{}, err
		}
	}
	for node, d := range q.Stall {
		if !m.has(node) {
			return Usage{}, fmt.Errorf("there is no node %d to stall", node)
		}
		m.nodes[node].port.Stall(d)
	}
	if q.Window <= 0 {
		return Usage{}, nil
	}
	m.sample()
	return m.history.usage(q.Window), nil
}

func (m *medium) tune(from int, listeners []radio.Listener) error {
	if !m.has(from) {
		return fmt.Errorf("there is no node %d to tune", from)
	}
	port := m.nodes[from].port
	for i := range port.Edges() {
		port.Edges()[i].Cut = true
	}
	for _, l := range listeners {
		e := port.Edge(l.Node)
		if e == nil {
			return fmt.Errorf("there is no link from node %d to node %d", from, l.Node)
		}
		e.Cut, e.Loss, e.BroadcastLoss = false, l.UnicastLoss, l.MulticastLoss
		m.nodes[l.Node].hears[from] = l
	}
	return nil
}

func (m *medium) sample() {
	s := sample{at: m.now(), missed: m.history[len(m.history)-1].missed + m.ports.Missed()}
	for i := range m.nodes {
		n := &m.nodes[i]
		air := n.port.Airtime()
		s.control += air.Control.Seconds() / float64(len(m.nodes))
		s.data += air.Data.Seconds() / float64(len(m.nodes))
		s.frames, s.late, s.lag = s.frames+n.frames, s.late+n.late, max(s.lag, n.lag)
		n.lag = 0
	}
	m.history.add(s)
}
