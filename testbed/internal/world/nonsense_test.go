package world

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

func open(int, *station.Config) {}

// nonsense draws a message that is well formed, and close enough to the truth
// to get past the first checks.
func nonsense(r *rand.Rand, m *mesh) []byte {
	id := func() shar.ID { return shar.ID(r.IntN(m.Len() + 2)) }
	who := func() shar.Station {
		if r.IntN(4) == 0 {
			return shar.Station{ID: id(), Life: r.Uint32N(3)}
		}
		return m.Station(r.IntN(m.Len())).Self()
	}
	hid := func() shar.HID { return shar.HID{id(), id(), id(), id()}[:1+r.IntN(4)] }
	head := func() clusterform.Head { return clusterform.Head{Station: who(), Version: r.Uint32N(6)} }
	cluster := func() shar.Cluster { return shar.Cluster{Level: r.IntN(3), Head: id() * shar.ID(r.IntN(2))} }
	slot := func() pathfind.Slot { return pathfind.Slot(r.IntN(3) * r.IntN(4)) }
	cost := []pathfind.Cost{1, 10, pathfind.MaxCost, pathfind.Gone}[r.IntN(4)]
	var batch wire.Routing
	switch r.IntN(12) {
	case 0:
		batch.PF.Notify = []pathfind.Fragment{{From: who(), To: who(), Version: r.Uint32N(9), Cost: cost}}
	case 1:
		batch.PF.Update = []pathfind.Branch{{Slot: pathfind.Slot(r.IntN(99)), Parent: slot(), To: who(), Cost: cost}}
	case 2:
		batch.CF = []clusterform.Record{{Level: r.IntN(4), Chain: []clusterform.Head{head(), head()}[:r.IntN(3)], Slot: slot()}}
	case 3, 4:
		batch.CD = []clusterdiscovery.Record{{Cluster: cluster(), Subcluster: head(), Slot: slot(), Withdrawn: r.IntN(4) == 0}}
	default:
		owner := who()
		record := locserver.Record{Key: locserver.Key(owner.ID) | locserver.Key(r.IntN(2))<<40, Owner: owner, Version: r.Uint64N(4), HID: hid()}
		record.HID[0] = owner.ID
		return new(wire.Writer).Location(&locserver.Message{
			Kind: locserver.Kind(r.IntN(15)), To: hid(), Open: r.IntN(2) * r.IntN(3), Copy: r.IntN(5), From: hid(), Token: r.Uint32N(20),
			Site: locserver.Site{Cluster: cluster(), Copy: r.IntN(2)}, Key: record.Key, Count: r.IntN(3),
			Records: []locserver.Record{record}[:min(r.IntN(5), 1)], Lost: []locserver.Subcluster{{Level: r.IntN(4), ID: id()}}[:r.IntN(2)],
		})
	}
	return new(wire.Writer).Routing(&batch)
}

// linked reports whether a place's first link is open.
func (m *mesh) linked(place int) bool {
	n := m.Station(place).Links.Neighbors(m.Engine.Now())
	return len(n) > 0 && n[0].State == link.Up
}

// A member can lie about routes. It must not be able to crash a station, or keep
// the mesh from falling quiet once it has gone.
func TestNonsenseDoesNoLastingHarmToQuiet(t *testing.T) {
	for seed := range uint64(12) {
		m, r := newMesh(t, "line:9", open), rand.New(rand.NewPCG(seed, 0))
		for range 400 {
			if m.linked(0) {
				m.do(0, func(s *station.Station, _ time.Duration) { s.Links.Send(0, nonsense(r, m)) })
			}
			m.Run(50 * time.Millisecond)
		}
		m.Kill(0)
		if m.Run(time.Minute); !m.Settle() {
			t.Errorf("seed %d: the mesh does not fall quiet", seed)
		}
	}
}

func TestARefusedMessageResetsTheLinkAndAnUnknownOneDoesNot(t *testing.T) {
	var w wire.Writer
	for name, c := range map[string]struct {
		message []byte
		resets  uint64
	}{
		"a later release's type": {bytes.Clone(w.Begin(2).Uint(99).Bytes([]byte("new")).Done()), 0},
		"cut short":              {[]byte{0x96, wire.TypeRouting, 0xdd, 0xff, 0xff, 0xff, 0xff}, 1},
		"a slot never offered":   {bytes.Clone(w.Routing(&wire.Routing{PF: pathfind.Changes{Withdraw: []pathfind.Slot{77}}})), 1},
		"a slot over the limit": {
			bytes.Clone(w.Routing(&wire.Routing{PF: pathfind.Changes{Update: []pathfind.Branch{{Slot: 1 << 30, Cost: 1}}}})), 1,
		},
		"too long": {make([]byte, link.MaxMessage+1), 1},
	} {
		m := newMesh(t, "line:3", func(_ int, c *station.Config) { c.Eager = true })
		m.do(0, func(s *station.Station, _ time.Duration) { s.Links.Send(0, c.message) })
		m.Settle()
		if got := m.Station(1).Count(tally.LinksReset); got != c.resets {
			t.Errorf("%s: %d resets, want %d", name, got, c.resets)
		}
		if err := m.CheckOracle(); err != nil {
			t.Errorf("%s: the two are out of step: %v", name, err)
		}
	}
}

// FuzzStation gives a station bytes by each way in: as a datagram, as a control
// message from a neighbour, and as the payload of an authentic data packet.
func FuzzStation(f *testing.F) {
	var recorded [][]byte
	var host station.Host
	see := func(to link.Addr, d []byte) { recorded = append(recorded, bytes.Clone(d)); host.Transmit(to, d) }
	m := newMesh(f, "line:3", func(place int, cfg *station.Config) {
		if place == 0 {
			host, cfg.Host = cfg.Host, tap{cfg.Host, &see}
		}
	})
	m.reaches(0, 2)
	kinds := map[[2]int]bool{}
	for _, d := range recorded {
		if kind := [2]int{int(d[0]), len(d) / 64}; !kinds[kind] {
			kinds[kind] = true
			f.Add(byte(0), d)
		}
	}
	for seed := range uint64(8) {
		f.Add(byte(seed), nonsense(rand.New(rand.NewPCG(seed, 0)), m))
	}
	f.Fuzz(func(t *testing.T, kind byte, input []byte) {
		if len(input) == 0 || len(input) > 4096 {
			return
		}
		m := newMesh(t, "line:3", open)
		m.reaches(0, 2)
		m.do(0, func(s *station.Station, _ time.Duration) {
			host := m.configs[0].Host
			host.Transmit(addrOf(1), input)
			s.Links.Send(0, input)
			s.Plane.NewWorker().SendPlain(wire.Payload(kind), m.Station(1).HID(), input)
		})
		if !m.Settle() {
			t.Error("the mesh does not fall quiet")
		}
	})
}
