package wifi

import (
	"net/netip"
	"sync"
	"time"

	"github.com/shar-mesh/shar/internal/core/link"
)

// freshFor is how long one reading of a card serves.
const freshFor = time.Second

// Meter prices links from the kernel's station statistics. It reads them only when
// it is asked and its copy is stale, and has no timer or goroutine between
// readings, so an idle machine sleeps. The zero Meter is ready, and safe for
// concurrent use.
type Meter struct {
	// read stands in for the kernel in tests.
	read func(index int) (map[netip.Addr]counters, error)

	reading sync.Mutex // keeps readings in order
	mu      sync.Mutex
	cards   map[int]*readings
}

type readings struct {
	askedAt  time.Time
	stations map[netip.Addr]estimate // replaced, never changed
}

// Radio returns what is known of a neighbour on a wireless interface, and never
// blocks. It starts a reading if one is due, which a later call will see.
func (m *Meter) Radio(index int, neighbor netip.Addr) link.Radio {
	m.mu.Lock()
	defer m.mu.Unlock()
	card := m.card(index)
	if time.Since(card.askedAt) >= freshFor {
		card.askedAt = time.Now()
		go m.Refresh(index)
	}
	s := card.stations[neighbor]
	return link.Radio{Airtime: s.airtime(), BitrateMbps: s.rate(), SignalDBm: s.last.signal}
}

func (m *Meter) card(index int) *readings {
	if m.cards[index] == nil {
		if m.cards == nil {
			m.cards = map[int]*readings{}
		}
		m.cards[index] = new(readings)
	}
	return m.cards[index]
}

// Refresh reads a card now. If that fails nothing is known of its stations, and
// their links are priced by measured loss.
func (m *Meter) Refresh(index int) {
	m.reading.Lock()
	defer m.reading.Unlock()
	read := m.read
	if read == nil {
		read = readStations
	}
	now, _ := read(index)

	m.mu.Lock()
	defer m.mu.Unlock()
	card, next := m.card(index), make(map[netip.Addr]estimate, len(now))
	for address, c := range now {
		s := card.stations[address]
		c.at = time.Now()
		s.add(c)
		next[address] = s
	}
	card.askedAt, card.stations = time.Now(), next
}

func readStations(index int) (map[netip.Addr]counters, error) {
	k, err := dial()
	if err != nil {
		return nil, err
	}
	defer k.close()
	return k.stations(index)
}
