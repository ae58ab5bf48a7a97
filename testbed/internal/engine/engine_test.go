package engine

import (
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// ear notes the first byte of each frame, and when it came.
type ear struct {
	tags []byte
	at   []time.Duration
}

func (e *ear) Receive(now time.Duration, _ int, frame []byte) {
	e.tags, e.at = append(e.tags, frame[0]), append(e.at, now-Start)
}
func (*ear) Tick(time.Duration) time.Duration { return 0 }

func room(n int, radio *Radio, cpu CPU) (*Engine, []*ear) {
	e, ears := New(n, 1, radio), make([]*ear, n)
	e.Limit(cpu)
	for i := range n {
		ears[i] = &ear{}
		e.Port(i).Attach(ears[i])
		for j := range n {
			if i != j {
				e.Port(i).Connect(j)
			}
		}
	}
	return e, ears
}

// send sends frames of 1,000 bytes, which take 1 ms at 8 Mbit/s. The tag is also the flow.
func send(e *Engine, from, to, count int, class Class, tag byte) {
	frame := make([]byte, 1000)
	frame[0] = tag
	e.Port(from).Do(func(time.Duration) {
		for range count {
			e.Port(from).Send(to, frame, class, uint32(tag))
		}
	})
}

func within(t *testing.T, what string, got, least, most time.Duration) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: %v, want %v to %v", what, got, least, most)
	}
}

func TestRateAndDelay(t *testing.T) {
	for _, radio := range []*Radio{nil, NewRadio(8, 100*ms, FIFO)} {
		e, ears := room(3, radio, CPU{})
		e.Mbps, e.Delay = 8, 100*ms
		e.Port(1).Edge(2).Mbps, e.Port(1).Edge(2).Delay = 0.08, 5*ms
		send(e, 0, 1, 300, Data, 1)
		if next, ok := e.Next(); !ok || next > Start+103*ms {
			t.Errorf("the next event is at %v", next)
		}
		e.Run(time.Second)
		if len(ears[1].at) != queueLimit || e.Port(0).Dropped != 300-queueLimit {
			t.Fatalf("%d arrived, %d dropped", len(ears[1].at), e.Port(0).Dropped)
		}
		within(t, "the first", ears[1].at[0], 101*ms, 103*ms)
		within(t, "the last", ears[1].at[queueLimit-1], 356*ms, 440*ms)
		send(e, 1, 2, 1, Data, 1)
		e.Run(time.Second)
		within(t, "on the slow link", ears[2].at[0], 1105*ms, 1107*ms)
		if _, ok := e.Next(); ok {
			t.Error("an event is left")
		}
	}
}

func TestFQPutsControlAndSparseFlowsFirst(t *testing.T) {
	for queue, want := range map[Queue][2]int{FQ: {0, 2}, FIFO: {51, 50}} {
		e, ears := room(2, NewRadio(8, 0, queue), CPU{})
		send(e, 0, 1, 50, Data, 'b')
		send(e, 0, 1, 1, Data, 's')
		send(e, 0, 1, 1, Control, 'c')
		e.Run(time.Second)
		if got := [2]int{slices.Index(ears[1].tags, 'c'), slices.Index(ears[1].tags, 's')}; got != want {
			t.Errorf("queue %d: in places %v, want %v", queue, got, want)
		}
	}
}

func TestCoDelDrainsAStandingQueue(t *testing.T) {
	e, _ := room(2, &Radio{Mbps: 8, Attempts: 1}, CPU{})
	send(e, 0, 1, 100, Data, 1)
	for range 5000 {
		send(e, 0, 1, 1, Data, 1)
		e.Run(ms + backoff/2)
	}
	if n := e.Port(0).mac.queue.data; n > 25 || n < 5 {
		t.Errorf("%d frames of 1 ms wait", n)
	}
}

func TestAStallDelaysAndLosesNothing(t *testing.T) {
	for name, radio := range map[string]*Radio{"cable": nil, "fq": NewRadio(8, 0, FQ), "fifo": NewRadio(8, 0, FIFO)} {
		e, ears := room(3, radio, CPU{})
		e.Port(1).Stall(400 * ms)
		send(e, 0, Everyone, 1, Data, 1)
		send(e, 0, 1, 1, Data, 2)
		send(e, 1, 0, 1, Data, 3)
		e.Run(100 * ms)
		send(e, 0, 1, 1, Data, 4)
		send(e, 0, 2, 1, Data, 5)
		e.Run(time.Second)
		if !slices.Equal(ears[1].tags, []byte{1, 2, 4}) {
			t.Fatalf("%s: got %v", name, ears[1].tags)
		}
		within(t, name+", to it", ears[1].at[0], 400*ms, 410*ms)
		within(t, name+", from it", ears[0].at[0], 400*ms, 410*ms)
		if blocked := ears[2].at[1] > 110*ms; blocked != (name == "fifo") {
			t.Errorf("%s: a frame to another came at %v", name, ears[2].at[1])
		}
	}
}

func TestARoomSharesTheAirFairly(t *testing.T) {
	e, ears := room(21, &Radio{Mbps: 8, Attempts: 1, Queue: FIFO}, CPU{})
	for i := range 20 {
		send(e, i, 20, 200, Class(i%2), byte(i))
	}
	e.Run(2 * time.Second)
	for i := range 20 {
		if n := e.Port(i).Frames; n < 70 || n > 130 {
			t.Errorf("port %d sent %d of %d", i, n, len(ears[20].at))
		}
	}
	air := e.Port(20).Airtime()
	within(t, "all airtime", air.Control+air.Data, 1980*ms, 2001*ms)
	within(t, "control's", air.Control, 900*ms, 1100*ms)
}

func TestALimitedProcessorMakesNodesLate(t *testing.T) {
	for cores, want := range map[int]time.Duration{0: 256 * ms, 2: 512 * ms} {
		e, ears := room(5, nil, CPU{PerEvent: ms, Cores: cores})
		send(e, 0, Everyone, 300, Data, 1)
		e.Run(time.Second)
		for _, ear := range ears[1:] {
			if len(ear.at) != inboxLimit {
				t.Fatalf("%d frames were handled", len(ear.at))
			}
			within(t, "the last", ear.at[inboxLimit-1], want-5*ms, want+5*ms)
		}
	}
}
