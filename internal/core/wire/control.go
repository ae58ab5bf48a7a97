package wire

import (
	"math"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

// The types of control message, which is each one's first field. A message of
// an unknown type is ignored.
const (
	TypeRouting     = 1
	TypeLocation    = 2
	TypeRevocations = 3
	TypeAppointment = 4
)

const (
	maxList  = 1 << 17
	maxProof = 512
)

// Routing is one batch of changes from PF, CF and CD. It is applied whole, so
// bad news and its cause arrive together.
type Routing struct {
	PF pathfind.Changes
	CF []clusterform.Record
	CD []clusterdiscovery.Record
	// Older is set by the reader if the sender's release knows neither summaries nor weights.
	Older bool
}

// Empty reports whether there is nothing to send.
func (m *Routing) Empty() bool {
	return len(m.PF.Notify)+len(m.PF.Update)+len(m.PF.Withdraw)+len(m.CF)+len(m.CD) == 0
}

// A dead link has the cost 0 on the wire.
func (w *Writer) cost(c pathfind.Cost) *Writer {
	if c == pathfind.Gone {
		c = 0
	}
	return w.Uint32(uint32(c))
}

func (r *Reader) cost() pathfind.Cost {
	if c := r.Uint32(); c != 0 {
		return pathfind.Cost(c)
	}
	return pathfind.Gone
}

func (w *Writer) slot(s pathfind.Slot) *Writer { return w.Uint32(uint32(s)) }
func (r *Reader) slot() pathfind.Slot          { return pathfind.Slot(r.Uint32()) }

func (r *Reader) weight() clusterform.Weight {
	return clusterform.Weight(min(r.Uint64(), uint64(clusterform.FullWeight)))
}

func (r *Reader) head() clusterform.Head {
	return clusterform.Head{Station: r.Station(), Version: r.Uint32(), Weight: r.weight()}
}

// Routing encodes a batch.
func (w *Writer) Routing(m *Routing) []byte {
	w.Begin(7).Uint(TypeRouting).notices(m.PF.Notify, false)
	w.Array(len(m.PF.Update))
	for _, b := range m.PF.Update {
		w.Array(6).slot(b.Slot).slot(b.Parent).Station(b.To).Uint32(b.Version).cost(b.Cost).Uint32(b.Digest)
	}
	w.Array(len(m.PF.Withdraw))
	for _, s := range m.PF.Withdraw {
		w.slot(s)
	}
	w.Array(len(m.CF))
	for _, rec := range m.CF {
		w.Array(3).Int(rec.Level).slot(rec.Slot).Array(len(rec.Chain))
		for _, h := range rec.Chain {
			w.Array(3).Station(h.Station).Uint32(h.Version).Int(int(h.Weight))
		}
	}
	w.Array(len(m.CD))
	for _, rec := range m.CD {
		w.Array(8).Int(rec.Cluster.Level).Uint32(uint32(rec.Cluster.Head))
		w.Station(rec.Subcluster.Station).Uint32(rec.Subcluster.Version).slot(rec.Slot).Bool(rec.Withdrawn).Uint32(uint32(rec.Depth))
		w.Int(int(rec.Subcluster.Weight))
	}
	// An older release would take the death of a summary for that of all others between its ends.
	w.notices(m.PF.Notify, true)
	return w.Done()
}

// notices lists the fragments that are summaries, or those that are not.
func (w *Writer) notices(all []pathfind.Fragment, summaries bool) {
	n := 0
	for _, f := range all {
		if (f.Digest != 0) == summaries {
			n++
		}
	}
	w.Array(n)
	for _, f := range all {
		if (f.Digest != 0) == summaries {
			w.Array(5).Station(f.From).Station(f.To).Uint32(f.Version).cost(f.Cost).Uint32(f.Digest)
		}
	}
}

func (r *Reader) fragment() pathfind.Fragment {
	return pathfind.Fragment{From: r.Station(), To: r.Station(), Version: r.Uint32(), Cost: r.cost(), Digest: r.Uint32()}
}

// Type opens a control message and returns its type.
func (r *Reader) Type(data []byte) uint64 { return r.Begin(data).Uint64() }

// Routing decodes the rest of a batch, using m's lists again.
func (r *Reader) Routing(m *Routing) error {
	m.PF.Notify = readList(r, m.PF.Notify[:0], maxList, r.fragment)
	m.PF.Update = readList(r, m.PF.Update[:0], maxList, func() pathfind.Branch {
		return pathfind.Branch{Slot: r.slot(), Parent: r.slot(), To: r.Station(), Version: r.Uint32(), Cost: r.cost(), Digest: r.Uint32()}
	})
	m.PF.Withdraw = m.PF.Withdraw[:0]
	for range r.Array(maxList) {
		m.PF.Withdraw = append(m.PF.Withdraw, r.slot())
	}
	r.End()
	m.CF = readList(r, m.CF[:0], shar.MaxRank+1, func() clusterform.Record {
		return clusterform.Record{Level: r.Int(shar.MaxRank), Slot: r.slot(), Chain: readList(r, nil, shar.MaxRank, r.head)}
	})
	m.CD = readList(r, m.CD[:0], maxList, func() clusterdiscovery.Record {
		rec := clusterdiscovery.Record{
			Cluster: r.cluster(), Subcluster: clusterform.Head{Station: r.Station(), Version: r.Uint32()},
			Slot: r.slot(), Withdrawn: r.Bool(), Depth: pathfind.Cost(r.Uint32()),
		}
		rec.Subcluster.Weight = r.weight()
		return rec
	})
	m.Older = r.left[r.depth] == 0
	m.PF.Notify = readList(r, m.PF.Notify, maxList, r.fragment)
	return r.Done()
}

func (r *Reader) cluster() shar.Cluster {
	return shar.Cluster{Level: r.Int(shar.MaxRank), Head: r.ID()}
}

// Location encodes a message of LS.
func (w *Writer) Location(m *locserver.Message) []byte {
	w.Begin(21).Uint(TypeLocation).Uint(uint64(m.Kind))
	w.HID(m.To).Int(m.Open).Uint32(m.Life).Int(m.Copy)
	w.Int(int(m.Guard.Level)).Int(int(m.Guard.Setbacks)).cost(m.Guard.Cost)
	w.HID(m.From).Uint32(m.FromLife).Uint32(m.Token)
	w.Int(m.Site.Cluster.Level).Uint32(uint32(m.Site.Cluster.Head)).Int(m.Site.Copy)
	w.Uint(uint64(m.Key)).Uint32(m.Version.Life).Uint(m.Version.Version).Int(m.Count)
	w.Array(len(m.Records))
	for i := range m.Records {
		w.Array(6).record(&m.Records[i]).Bytes(m.Records[i].Proof)
	}
	w.Array(len(m.Lost))
	for _, sub := range m.Lost {
		w.Array(2).Int(sub.Level).Uint32(uint32(sub.ID))
	}
	return w.Done()
}

func (w *Writer) record(rec *locserver.Record) *Writer {
	return w.Uint(uint64(rec.Key)).Station(rec.Owner).Uint(rec.Version).HID(rec.HID).Bytes(rec.Data)
}

// Signed encodes the part of a record that its owner signs.
func (w *Writer) Signed(rec *locserver.Record) []byte { return w.Begin(5).record(rec).Done() }

// Location decodes the rest of a message of LS.
func (r *Reader) Location() (locserver.Message, error) {
	m := locserver.Message{
		Kind: locserver.Kind(r.Uint(math.MaxUint8)),
		To:   r.HID(), Open: r.Int(shar.MaxRank + 1), Life: r.Uint32(), Copy: r.Int(math.MaxUint8),
		Guard: dataforward.Guard{Level: uint8(r.Uint(shar.MaxRank)), Setbacks: uint8(r.Uint(math.MaxUint8)), Cost: r.cost()},
		From:  r.HID(), FromLife: r.Uint32(), Token: r.Uint32(),
		Site: locserver.Site{Cluster: r.cluster(), Copy: r.Int(math.MaxUint8)},
		Key:  locserver.Key(r.Uint64()), Version: locserver.Version{Life: r.Uint32(), Version: r.Uint64()},
		Count: r.Int(maxList),
	}
	m.Records = readList(r, nil, 256, func() locserver.Record {
		return locserver.Record{
			Key: locserver.Key(r.Uint64()), Owner: r.Station(), Version: r.Uint64(), HID: r.HID(),
			Data: r.Bytes(locserver.MaxData), Proof: r.Bytes(maxProof),
		}
	})
	m.Lost = readList(r, nil, 1024, func() locserver.Subcluster {
		return locserver.Subcluster{Level: r.Int(shar.MaxRank), ID: r.ID()}
	})
	return m, r.Done()
}

// Appointment encodes the name under which the receiver is to act if the sender goes. The zero
// name ends an appointment.
func (w *Writer) Appointment(name shar.Station) []byte {
	return w.Begin(2).Uint(TypeAppointment).Station(name).Done()
}

// Appointment decodes the rest of one.
func (r *Reader) Appointment() (shar.Station, error) {
	n := r.Uint64()
	return shar.Station{ID: shar.ID(n >> 32), Life: uint32(n)}, r.Done()
}

// Revocations encodes a list of revocations, each as its authority signed it.
func (w *Writer) Revocations(list [][]byte) []byte {
	w.Begin(2).Uint(TypeRevocations).Array(len(list))
	for _, b := range list {
		w.Bytes(b)
	}
	return w.Done()
}

// Revocations decodes the rest of a list of at most limit revocations.
func (r *Reader) Revocations(limit int) ([][]byte, error) {
	var list [][]byte
	for range r.Array(limit) {
		list = append(list, r.Bytes(maxProof))
	}
	r.End()
	return list, r.Done()
}
