package wire

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

var (
	one, two = shar.Station{ID: 1, Life: 0xfffffff1}, shar.Station{ID: 0xffffffff, Life: 2}

	sampleRouting = Routing{
		PF: pathfind.Changes{
			Notify:   []pathfind.Fragment{{From: one, To: two, Version: 3, Cost: 7}, {From: one, To: two, Version: 1, Cost: pathfind.Gone, Digest: 4099}},
			Update:   []pathfind.Branch{{Slot: 300, Parent: 1, To: two, Version: 4, Cost: 10, Digest: 4098}},
			Withdraw: []pathfind.Slot{5},
		},
		CF: []clusterform.Record{{Level: 1, Slot: 300, Chain: []clusterform.Head{{Station: two, Version: 6, Weight: 7}}}},
		CD: []clusterdiscovery.Record{{Cluster: shar.Cluster{Level: 2, Head: 7}, Subcluster: clusterform.Head{Station: one, Version: 8, Weight: 8}, Slot: 9, Depth: 20}},
	}
	sampleLocation = locserver.Message{
		Kind: locserver.Register, To: shar.HID{0, 16}, Open: 1, Life: 2, Copy: 1, From: shar.HID{1, 32}, FromLife: 3, Token: 4,
		Site: locserver.Site{Cluster: shar.Cluster{Level: 1, Head: 16}, Copy: 2}, Key: 1 << 40, Version: locserver.Version{Life: 5, Version: 6},
		Records: []locserver.Record{{Key: 1 << 40, Owner: one, Version: 7, HID: shar.HID{1}, Data: []byte("d"), Proof: []byte("p")}},
		Lost:    []locserver.Subcluster{{Level: 1, ID: 48}}, Count: 8,
	}
)

func init() { sampleLocation.Guard.Cost = 9 }

func decode(b []byte) (any, error) {
	var r Reader
	switch r.Type(b) {
	case TypeRouting:
		var m Routing
		err := r.Routing(&m)
		return m, err
	case TypeLocation:
		return r.Location()
	case TypeRevocations:
		return r.Revocations(8)
	case TypeAppointment:
		return r.Appointment()
	}
	return nil, r.Done()
}

func encode(v any) []byte {
	var w Writer
	switch m := v.(type) {
	case Routing:
		return w.Routing(&m)
	case locserver.Message:
		return w.Location(&m)
	case [][]byte:
		return w.Revocations(m)
	case shar.Station:
		return w.Appointment(m)
	}
	return w.Begin(0).Done()
}

// grow adds fields of every kind to a message and to each struct in it, as a
// later release might. It goes through the library's general decoder, which also
// shows that the message is plain msgpack.
func grow(t *testing.T, message []byte) []byte {
	t.Helper()
	var fields []any
	if err := msgpack.Unmarshal(message, &fields); err != nil {
		t.Fatal(err)
	}
	extra := []any{-1, 2.5, nil, "text", map[string]any{"k": []any{[]any{true}}}}
	for _, field := range fields {
		list, _ := field.([]any)
		for i, element := range list {
			if inner, ok := element.([]any); ok {
				list[i] = append(inner, extra...)
			}
		}
	}
	grown, err := msgpack.Marshal(append(fields, extra...))
	if err != nil {
		t.Fatal(err)
	}
	return grown
}

func TestMessagesSurviveTheTripWithOrWithoutUnknownFields(t *testing.T) {
	for _, want := range []any{sampleRouting, sampleLocation, [][]byte{{1}, {2}}} {
		for _, b := range [][]byte{encode(want), grow(t, encode(want))} {
			if got, err := decode(b); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, %v\nwant %+v", got, err, want)
			}
		}
	}
}

func TestAnOlderReleaseHearsOfNoSummarysDeath(t *testing.T) {
	var fields []any
	if err := msgpack.Unmarshal(encode(sampleRouting), &fields); err != nil {
		t.Fatal(err)
	}
	known, err := msgpack.Marshal(fields[:6])
	if err != nil {
		t.Fatal(err)
	}
	want := sampleRouting
	want.PF.Notify, want.Older = want.PF.Notify[:1], true
	if got, err := decode(known); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestTheDecoderTraps(t *testing.T) {
	for name, b := range map[string][]byte{
		"an array of 2^32 elements":      {0x92, TypeRouting, 0xdd, 0xff, 0xff, 0xff, 0xff},
		"a skipped map of 2^32 entries":  {0x92, 99, 0xdf, 0xff, 0xff, 0xff, 0xff},
		"a skipped string of 2^32 bytes": {0x92, 99, 0xc6, 0xff, 0xff, 0xff, 0xff},
		"a skipped extension of 2^32":    {0x92, 99, 0xc9, 0xff, 0xff, 0xff, 0xff, 1},
		"a million open arrays":          append([]byte{0x92, 99}, bytes.Repeat([]byte{0x91}, 1<<20)...),
		"300 for a byte":                 {0x92, TypeLocation, 0xcd, 0x01, 0x2c},
		"a negative number":              {0x92, TypeLocation, 0xff},
		"nil for a number":               {0x92, TypeLocation, 0xc0},
		"nothing":                        {},
	} {
		var err error
		if allocs := testing.AllocsPerRun(1, func() { _, err = decode(b) }); err == nil || allocs > 20 {
			t.Errorf("%s: error %v, with %v allocations", name, err, allocs)
		}
	}
}

func FuzzControl(f *testing.F) {
	f.Add(encode(sampleRouting))
	f.Add(encode(sampleLocation))
	f.Add(encode(shar.Station{ID: 256, Life: 7}))
	f.Fuzz(func(t *testing.T, b []byte) {
		if first, err := decode(b); err == nil {
			if m, ok := first.(Routing); ok {
				// The writer is no older release, and puts summaries last.
				slices.SortStableFunc(m.PF.Notify, func(a, b pathfind.Fragment) int { return int(min(a.Digest, 1)) - int(min(b.Digest, 1)) })
				m.Older = false
				first = m
			}
			if second, err := decode(encode(first)); err != nil || !reflect.DeepEqual(first, second) {
				t.Errorf("%+v came back as %+v, %v", first, second, err)
			}
		}
	})
}

func FuzzDatagram(f *testing.F) {
	var h Header
	h.Reset(PayloadInit, shar.HID{1, 16}, shar.HID{2})
	data := make([]byte, h.Size())
	h.Put(data)
	f.Add(data)
	f.Fuzz(func(t *testing.T, b []byte) {
		if h.Parse(b) {
			again := bytes.Clone(b)
			if h.Put(again); !bytes.Equal(again, b) {
				t.Errorf("the header %x came back as %x", b, again)
			}
		}
	})
}

func TestAFullPacketFitsAnEthernetLink(t *testing.T) {
	var h Header
	h.Reset(PayloadSealed, make(shar.HID, 6), make(shar.HID, 6))
	if size := h.Size() + SessionPrefix + MTU + SessionTag; size > MaxDatagram {
		t.Errorf("it takes %d bytes", size)
	}
}
