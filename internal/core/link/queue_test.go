package link

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestTheQueueAgreesWithASortedList(t *testing.T) {
	type item struct {
		class   Class
		topic   uint64
		message []byte
	}
	rapid.Check(t, func(t *rapid.T) {
		var q queue
		var list []item
		var count byte
		// Some queues start long enough to have an index.
		for i := range rapid.Uint64Range(0, 2*indexFrom).Draw(t, "length") {
			list = append(list, item{Registration, i, []byte{byte(i)}})
			q.add(Registration, i, list[i].message)
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				count++
				it := item{
					Class(rapid.IntRange(0, int(classes)-1).Draw(t, "class")), rapid.Uint64Range(0, 4).Draw(t, "topic"),
					bytes.Repeat([]byte{count}, rapid.IntRange(1, 9).Draw(t, "size")),
				}
				if i := slices.IndexFunc(list, func(o item) bool { return o.class == it.class && o.topic == it.topic }); i >= 0 && it.topic != 0 {
					list[i] = it
				} else {
					list = append(list, it)
				}
				slices.SortStableFunc(list, func(a, b item) int { return int(a.class - b.class) })
				if !q.add(it.class, it.topic, it.message) {
					t.Fatal("it was refused")
				}
			},
			"next": func(t *rapid.T) {
				var want []byte
				if len(list) > 0 {
					want, list = list[0].message, list[1:]
				}
				if got := q.next(); !bytes.Equal(got, want) {
					t.Fatalf("got %v, want %v", got, want)
				}
			},
			"": func(t *rapid.T) {
				var held [classes]int
				for _, it := range list {
					held[it.class] += len(it.message)
				}
				if got := [...]int{q[Lookup].bytes, q[Registration].bytes}; got != held || q.empty() != (len(list) == 0) {
					t.Fatalf("it counts %v bytes, and holds %v", got, held)
				}
			},
		})
	})
}

func TestAFullClassRefusesOnlyItsOwnNewMessages(t *testing.T) {
	var q queue
	q.add(Registration, 1, make([]byte, maxQueued))
	if q.add(Registration, 2, []byte{1}) || !q.add(Lookup, 2, []byte{1}) || !q.add(Registration, 1, make([]byte, maxQueued)) {
		t.Error("it took too much, or refused a lookup or a replacement")
	}
}

func TestAReplacementCannotOverfillItsClass(t *testing.T) {
	var q queue
	for _, size := range []int{1, maxQueued / 2} {
		for topic := range uint64(8) {
			q.add(Registration, 1+topic, make([]byte, size))
		}
	}
	if held := q[Registration].bytes; held > maxQueued {
		t.Errorf("it holds %d bytes, and the limit is %d", held, maxQueued)
	}
}
