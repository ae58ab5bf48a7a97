package footprint

import (
	"math"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

type ring struct {
	next   *ring
	buffer [600]byte
	view   []byte
}

func TestTheRuntimeAgrees(t *testing.T) {
	filled := func(n int) func() any {
		return func() any {
			m := map[uint32]*[3]int{}
			for i := range n {
				m[uint32(i)] = new([3]int)
			}
			return m
		}
	}
	for name, build := range map[string]func() any{
		"a small map": filled(5), "a map": filled(100), "a map of several tables": filled(2500),
		"spare capacity": func() any { s := make([]int, 1, 5000); return &s },
		"a cycle, with slices of itself": func() any {
			a, b := new(ring), new(ring)
			a.next, a.view, b.next, b.view = b, a.buffer[10:], a, a.buffer[:5]
			return a
		},
		"an atomic pointer": func() any {
			p := new(atomic.Pointer[[]string])
			p.Store(&[]string{string(make([]byte, 700))})
			return p
		},
	} {
		values := make([]any, 500)
		before := liveHeap()
		for i := range values {
			values[i] = build()
		}
		want := liveHeap() - before
		if got := Measure(1, nil, values...)[0]; math.Abs(float64(got-want)) > 0.05*float64(want) {
			t.Errorf("%s: measured %d bytes, and the heap grew by %d", name, got, want)
		}
	}
}

func TestEachObjectHasOnePart(t *testing.T) {
	type left struct{ own, shared *[1024]byte }
	type right struct {
		shared *[1024]byte
		left   *left
	}
	type outside struct{ _ [4096]byte }
	l := &left{new([1024]byte), new([1024]byte)}
	root := &struct {
		r *right
		o any
		_ int
	}{r: &right{l.shared, l}, o: new(outside)}
	owners := map[reflect.Type]int{reflect.TypeFor[*left](): 0, reflect.TypeFor[*right](): 1, reflect.TypeFor[*outside](): Nobody}
	if got, want := Measure(3, owners, root), []int{16 + 2048, 16, 32}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// The race detector has the last word on this one.
func TestOthersMayWorkMeanwhile(t *testing.T) {
	type locked struct {
		mu   sync.Mutex
		list []byte
	}
	type private struct{ list []byte }
	v := &struct {
		locked  locked
		swapped atomic.Pointer[[64]byte]
		workers []*private `footprint:"shallow"`
	}{locked: locked{list: make([]byte, 64)}, workers: []*private{{}}}
	v.swapped.Store(new([64]byte))
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for range 1000 {
			v.locked.mu.Lock()
			v.locked.list = make([]byte, 64)
			v.locked.mu.Unlock()
			v.swapped.Store(new([64]byte))
			v.workers[0].list = make([]byte, 64)
		}
	})
	for range 100 {
		if got, want := Measure(1, nil, v)[0], 64+64+64+8+24; got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
	}
}
