package link

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMessagesArriveOnceAndInOrderOverAnyLink(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var sender, receiver controlChannel
		var want, got [][]byte
		for i, size := range rapid.SliceOfN(rapid.IntRange(0, 40*segmentSize), 1, 12).Draw(t, "sizes") {
			want = append(want, bytes.Repeat([]byte{byte(i), 1, 2}, size/3))
			sender.write(want[i])
		}
		// Each frame is lost, delivered or repeated by the next number of a drawn
		// list, and waits for as many rounds. After the list, the link is clean.
		fates := rapid.SliceOfN(rapid.IntRange(0, 9), 0, 2000).Draw(t, "fates")
		var air [8][]func()
		now := time.Second
		post := func(arrive func()) {
			fate := 3
			if len(fates) > 0 {
				fate, fates = fates[0], fates[1:]
			}
			for copies := fate / 3; copies > 0; copies-- {
				air[fate%3*copies] = append(air[fate%3*copies], arrive)
			}
		}
		for ; len(got) < len(want) && now < time.Hour; now += 10 * time.Millisecond {
			sender.send(now, 0, func(seq uint64, offset, size int, _ bool) bool {
				data := sender.backlog.read(nil, offset, size)
				post(func() { receiver.onSegment(now, seq, data) })
				return true
			})
			if receiver.ackAt != 0 {
				next, early := receiver.ack()
				post(func() { sender.onAck(now, next, early) })
			}
			for _, arrive := range air[0] {
				arrive()
			}
			air = [8][]func(){air[1], air[2], air[3], air[4], air[5], air[6], air[7]}
			if err := receiver.deliver(func(m []byte) error { got = append(got, bytes.Clone(m)); return nil }); err != nil {
				t.Fatal(err)
			}
		}
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("%d messages were sent, and %d others arrived", len(want), len(got))
		}
		next, early := receiver.ack()
		if sender.onAck(now, next, early); sender.backlog.messages != nil || sender.inFlight != nil || receiver.stream != nil || receiver.early != nil {
			t.Fatal("an idle channel keeps a buffer")
		}
	})
}

func TestTheStartOfAMessageDoesNotKeepTheBufferOfTheLast(t *testing.T) {
	var b backlog
	b.add(make([]byte, 40*segmentSize))
	b.add(make([]byte, 2*segmentSize))
	var c controlChannel
	for seq := range 41 {
		c.onSegment(time.Second, uint64(seq), b.read(nil, seq*segmentSize, segmentSize))
	}
	if err := c.deliver(func([]byte) error { return nil }); err != nil || len(c.stream) == 0 || cap(c.stream) > 2*segmentSize {
		t.Errorf("%d bytes wait in a buffer of %d: %v", len(c.stream), cap(c.stream), err)
	}
}
