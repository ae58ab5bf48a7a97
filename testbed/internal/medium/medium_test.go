package medium

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/topology"
)

// udp6 is a frame of 1000 bytes to a node, or with -1 to all.
func udp6(to int, dscp byte, port uint16) []byte {
	f := make([]byte, 1000)
	if copy(f, []byte{0x02, 0x53, 0, 0, 0, byte(to + 1)}); to < 0 {
		f[0] = 0x33
	}
	copy(f[12:], []byte{0x86, 0xdd, 0x60 | dscp>>2, dscp << 6, 0, 0, 0, 0, 17})
	binary.BigEndian.PutUint16(f[54:], port)
	return f
}

func udp4(dscp byte, port, fragment uint16) []byte {
	f := make([]byte, 100)
	copy(f[12:], []byte{0x08, 0, 0x45, dscp << 2, 0, 0, 0, 0, byte(fragment >> 8), byte(fragment), 0, 17})
	binary.BigEndian.PutUint16(f[34:], port)
	return f
}

func TestClassAndFlow(t *testing.T) {
	flow := func(f []byte) uint32 { _, hash := classify(f); return hash }
	for dscp, want := range map[byte]engine.Class{0: engine.Data, 47: engine.Data, 48: engine.Control, 63: engine.Control} {
		for _, f := range [][]byte{udp6(1, dscp, 1), udp4(dscp, 1, 0)} {
			if class, _ := classify(f); class != want {
				t.Errorf("DSCP %d in %x is class %d", dscp, f[12:16], class)
			}
			for size := ethernetHeader; size < 64; size++ {
				classify(f[:size:size])
			}
		}
	}
	if flow(udp6(1, 0, 1)) == flow(udp6(1, 0, 2)) || flow(udp4(0, 1, 0)) == flow(udp4(0, 2, 0)) {
		t.Error("ports do not tell flows apart")
	}
	if flow(udp4(0, 1, 0x2000)) != flow(udp4(0, 2, 185)) {
		t.Error("fragments of one packet are in two flows")
	}
}

// rig is a line of three on a clock of its own, at 1 Mbit/s.
type rig struct {
	*medium
	wall    time.Duration
	arrived []int
	at      []time.Duration
}

const frameTime = 8185 * time.Microsecond

func (r *rig) Deliver(node int, _ []byte) {
	r.arrived, r.at = append(r.arrived, node), append(r.at, r.wall)
}
func (r *rig) Missed() uint64 { return 0 }

func newRig(t *testing.T, edit func(*topology.Graph)) *rig {
	g, err := topology.Load("line:3", 1)
	testenv.Check(t, err)
	edit(g)
	r := &rig{}
	r.medium = newMedium(Config{Graph: g, Radio: true, Mbps: 1}, func() time.Duration { return r.wall }, r)
	_, err = r.obey(request{Tune: map[int][]radio.Listener{0: {{Node: 1}}, 1: {{Node: 0}, {Node: 2}}, 2: {{Node: 1}}}})
	testenv.Check(t, err)
	return r
}

// run wakes exactly when the medium asks.
func (r *rig) run(d time.Duration) {
	for end := r.wall + d; r.wall < end; r.advance(r.wall) {
		r.wall = min(r.next(), end)
	}
}

func TestFramesGoWhereAndWhenTheLinksSay(t *testing.T) {
	r := newRig(t, func(g *topology.Graph) { g.Links[1].DelayAB = 50 * time.Millisecond })
	r.send(1, udp6(-1, 0, 0))
	r.run(time.Second)
	if !slices.Equal(r.arrived, []int{0, 2}) || r.at[0] < frameTime || r.at[0] > frameTime+time.Millisecond || r.at[1]-r.at[0] != 50*time.Millisecond {
		t.Fatalf("a broadcast reached %v at %v", r.arrived, r.at)
	}
	r.arrived = nil
	testenv.Check(t, r.tune(1, []radio.Listener{{Node: 2, MTU: 985}}))
	for _, hop := range [][2]int{{0, 2}, {0, 9}, {9, 0}, {1, 0}, {1, 2}, {2, 1}} {
		r.send(hop[0], udp6(hop[1], 0, 0))
	}
	if r.run(time.Second); !slices.Equal(r.arrived, []int{1}) {
		t.Errorf("only one frame has a link that takes it, but %v got one", r.arrived)
	}
}

func TestUsageCoversTheWindowAndOwnsUpToLag(t *testing.T) {
	r := newRig(t, func(*topology.Graph) {})
	for i := range 30 {
		r.send(1, udp6(0, byte(i%3/2*controlDSCP), uint16(i)))
	}
	r.run(time.Second)
	u, _ := r.obey(request{Window: time.Hour})
	if share := frameTime.Seconds(); math.Abs(u.Control-10*share)+math.Abs(u.All-30*share) > 1e-6 || u.Frames != 30 || u.Late != 0 {
		t.Errorf("on time: %+v", u)
	}
	r.run(time.Second)
	r.send(1, udp6(0, 0, 0))
	r.wall += 100 * time.Millisecond
	r.advance(r.wall)
	if u, _ = r.obey(request{Window: time.Second}); u.Control != 0 || u.Frames != 1 || u.Late != 1 || u.Lag < 90*time.Millisecond {
		t.Errorf("after sleeping too long: %+v", u)
	}
}

func TestALongHistoryIsBoundedAndKeepsItsTotals(t *testing.T) {
	h := history{{}, {at: sampleGap, lag: time.Second}}
	const last = 3 * maxSamples
	for i := 2; i <= last; i++ {
		h.add(sample{at: time.Duration(i) * sampleGap, frames: uint64(i)})
	}
	if all, recent := h.usage(24*time.Hour), h.usage(time.Minute); len(h) > maxSamples || all.Frames != last || all.Lag != time.Second || recent.Frames != 600 {
		t.Errorf("%d samples give %+v, and lately %+v", len(h), all, recent)
	}
}
