package locserver

import (
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/pace"
)

// mesh is a few servers in one flat cluster, between which messages take no time.
type mesh struct {
	now     time.Duration
	servers []*Server
	// These sum the outputs of all.
	flooded, overLimit, registers int
	twins, clones                 []shar.Station
	found                         []Record
}

func (m *mesh) Subclusters(shar.Cluster) (list []shar.Station) {
	for _, s := range m.servers {
		list = append(list, s.cfg.Self)
	}
	return list
}

// newMesh has the station with the ID i+1 at i, registered. Adjust may be nil.
func newMesh(n int, adjust func(*Config)) *mesh {
	m := &mesh{now: time.Second}
	for i := range n {
		cfg := Config{Self: shar.Station{ID: shar.ID(i + 1), Life: 1}, View: m, Secret: []byte{byte(i)}}
		if adjust != nil {
			adjust(&cfg)
		}
		s := New(cfg)
		s.SetPlace(m.now, clusterform.Place{HID: shar.HID{cfg.Self.ID}, Members: []shar.Cluster{{}}})
		m.servers = append(m.servers, s)
	}
	m.run(time.Minute)
	return m
}

func (m *mesh) carry(from *Server) {
	out := from.Drain()
	m.flooded, m.overLimit = m.flooded+len(out.Flood), m.overLimit+out.OverLimit
	m.twins, m.clones = append(m.twins, out.Twins...), append(m.clones, out.Clones...)
	for _, r := range out.Results {
		m.found = r.Records
	}
	for _, msg := range out.Forward {
		if msg.Kind == Register {
			m.registers++
		}
		for _, s := range m.servers {
			if self := s.cfg.Self; self.ID == msg.To[0] && (msg.Life == 0 || msg.Life == self.Life) {
				m.give(s, msg)
			}
		}
	}
}

func (m *mesh) give(to *Server, msg Message) {
	to.Receive(m.now, msg)
	m.carry(to)
}

func (m *mesh) run(d time.Duration) {
	for end := m.now + d; m.now < end; {
		next := end
		for _, s := range m.servers {
			next = pace.Earlier(next, s.Deadline())
		}
		m.now = max(next, m.now+1)
		for _, s := range m.servers {
			s.Tick(m.now)
			m.carry(s)
		}
	}
}

// stranger is the address of a member that is not among the servers, and never answers.
var stranger = shar.HID{999}

// register has the stranger send a record to its top homes.
func (m *mesh) register(r Record) {
	for n := range topCopies {
		msg := m.servers[0].toHome(carry(Register, r, Site{Copy: n}), nil)
		msg.From, msg.FromLife = stranger, 1
		m.give(m.servers[0], msg)
	}
}

func (m *mesh) lookup(key Key) []Record {
	m.found = nil
	m.servers[0].Lookup(m.now, Request{Key: key})
	m.carry(m.servers[0])
	return m.found
}
