package world

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/clusterdiscovery"
	"github.com/shar-mesh/shar/clusterform"
	"github.com/shar-mesh/shar/dataforward"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/locserver"
	"github.com/shar-mesh/shar/pathfind"
)

// lie is one message, ready to send.
type lie struct {
	text string
	tell func()
}

type kindOfLie struct {
	name string // group/kind
	draw func(*liar) lie
}

func (k kindOfLie) String() string { return k.name }

func kindsOfLie() []kindOfLie {
	kinds := []kindOfLie{
		{"routing/fragment", (*liar).fragment}, {"routing/branch", (*liar).branch}, {"routing/cf", (*liar).cf}, {"routing/cd", (*liar).cd},
		{"hello/own", func(l *liar) lie { return l.hello(l.self()) }}, {"hello/other", func(l *liar) lie { return l.hello(l.station()) }},
	}
	for i, name := range strings.Fields("register deregister mirror ack conflict rehomed query answer changed survivor lost challenge twin unknown") {
		kinds = append(kinds, kindOfLie{"location/" + name, func(l *liar) lie { return l.location(locserver.Register + locserver.Kind(i)) }})
	}
	for i, name := range strings.Fields("sealed init response unreachable no-session trace traced unknown") {
		kinds = append(kinds, kindOfLie{"data/" + name, func(l *liar) lie { return l.data(wire.PayloadSealed + wire.Payload(i)) }})
	}
	return append(kinds, kindOfLie{"routing/appointment", (*liar).appointment})
}

// liar draws lies. It has its own keys, and knows all that is no secret: every station's
// life and address, every signed record, and every data datagram that was sent. Most
// fields of a lie are plausible, so that it gets past the first checks.
type liar struct {
	*trial
	r       *rand.Rand
	trust   *secure.Trust
	records []locserver.Record
	heard   [][]byte
	slots   pathfind.Slot // the last that a lie has used
}

func newLiar(tr *trial, r *rand.Rand) *liar {
	cfg := tr.configs[tr.liar]
	l := &liar{trial: tr, r: r, trust: secure.New(cfg.Mesh, cfg.Fanout, cfg.Keys, cfg.Credentials, nil), slots: 1000}
	tr.do(tr.liar, func(s *station.Station, now time.Duration) {
		for place := range tr.Len() {
			s.Query(now, locserver.Request{Key: locserver.Key(tr.ID(place))}, func(found []locserver.Record) { l.records = append(l.records, found...) })
		}
	})
	tr.Run(2 * time.Second)
	for _, o := range tr.overheard {
		l.heard = append(l.heard, o...)
	}
	return l
}

// overhearing is the first data datagrams that a station has sent.
type overhearing [][]byte

func (o *overhearing) on(host station.Host) station.Host {
	see := func(to link.Addr, d []byte) {
		if len(*o) < 64 && (d[0] == wire.DatagramData || (wire.InStream(d[0]) && wire.StreamFlags(d[0])&wire.Detoured == 0)) {
			*o = append(*o, bytes.Clone(d))
		}
		host.Transmit(to, d)
	}
	return tap{host, &see}
}

var zeroFields = regexp.MustCompile(`\b\w+:(0|\[\]|false|\{\})( |(\}))`)

// draw gives each group of kinds the same chance.
func (l *liar) draw(kinds []kindOfLie) lie {
	var groups []string
	for _, k := range kinds {
		groups = append(groups, k.name[:strings.IndexByte(k.name, '/')])
	}
	group := oneOf(l.r, slices.Compact(groups)...)
	kind := oneOf(l.r, slices.DeleteFunc(slices.Clone(kinds), func(k kindOfLie) bool { return !strings.HasPrefix(k.name, group) })...)
	drawn := kind.draw(l)
	drawn.text = kind.name + " " + zeroFields.ReplaceAllString(drawn.text, "$3")
	return drawn
}

func oneOf[T any](r *rand.Rand, values ...T) T { return values[r.IntN(len(values))] }

// mostly returns the plausible value three times in four.
func mostly[T any](l *liar, plausible T, others ...T) T {
	if l.r.IntN(4) > 0 {
		return plausible
	}
	return oneOf(l.r, others...)
}

// number is small, or near the middle or the end of its range.
func number[T uint32 | uint64](l *liar) T {
	most := ^T(0)
	return oneOf(l.r, 0, 1, 2, T(l.r.IntN(20)), 1000, most/2-1, most/2, most/2+1, most-1, most)
}

func (l *liar) self() shar.Station       { return l.Station(l.liar).Self() }
func (l *liar) anyone() *station.Station { return l.Station(l.r.IntN(l.Len())) }
func (l *liar) level(most int) int       { return mostly(l, l.r.IntN(l.TopRank()+1), 0, most-1, most) }

func (l *liar) id() shar.ID {
	return mostly(l, l.anyone().Self().ID, shar.ID(1+l.r.IntN(64)), 1<<31, math.MaxUint32)
}

// station is a real one, another life of one, or none that exists.
func (l *liar) station() shar.Station {
	return mostly(l, l.anyone().Self(), shar.Station{ID: l.id(), Life: max(number[uint32](l), 1)})
}

func (l *liar) cost() pathfind.Cost {
	return oneOf(l.r, 1, link.CableCost, pathfind.MaxCost, pathfind.Gone)
}

// hid is a station's address, or one that starts as that does.
func (l *liar) hid(plausible shar.HID) shar.HID {
	other := shar.HID{plausible[0]}
	for range oneOf(l.r, 0, len(plausible)-1, len(plausible)-1, shar.MaxRank) {
		other = append(other, mostly(l, l.id(), 0))
	}
	return mostly(l, plausible, other)
}

func (l *liar) guard() dataforward.Guard {
	return mostly(l, dataforward.NewGuard(), dataforward.Guard{Level: uint8(l.level(shar.MaxRank)), Setbacks: oneOf[uint8](l.r, 0, 4, 15), Cost: l.cost()})
}

func (l *liar) neighborOf(place int) int { return oneOf(l.r, l.Engine.Port(place).Edges()...).To }

// control sends messages to one neighbour or to all, as far as their links are open.
func (l *liar) control(text string, messages ...[]byte) lie {
	to, whom := l.ID(l.neighborOf(l.liar)), "all"
	if l.r.IntN(2) == 0 {
		whom = to.String()
	}
	return lie{"to " + whom + ": " + text, func() {
		l.do(l.liar, func(s *station.Station, _ time.Duration) {
			for n := range s.Links.Heard {
				if n.Link >= 0 && (whom == "all" || n.Station.ID == to) {
					for _, message := range messages {
						s.Links.Send(n.Link, message)
					}
				}
			}
		})
	}}
}

func (l *liar) routing(b wire.Routing) lie {
	shown, more := b, ""
	if n := len(b.PF.Update); n > 8 {
		shown.PF.Update, more = b.PF.Update[n-1:], fmt.Sprintf(" at the end of a path of %d hops", n)
	}
	return l.control(fmt.Sprintf("%+v%s", shown, more), new(wire.Writer).Routing(&b))
}

func (l *liar) fragment() lie {
	from := l.r.IntN(l.Len())
	f := pathfind.Fragment{
		From: mostly(l, l.Station(from).Self(), l.station()), To: mostly(l, l.Station(l.neighborOf(from)).Self(), l.station()),
		Version: number[uint32](l), Cost: oneOf(l.r, pathfind.Gone, l.cost()), Digest: mostly(l, 0, number[uint32](l)),
	}
	return l.routing(wire.Routing{PF: pathfind.Changes{Notify: []pathfind.Fragment{f}}})
}

// path offers a walk from the liar, in slots that its honest tree does not use, so that
// the link is not reset. It returns the last slot.
func (l *liar) path(hops int) (b wire.Routing, end pathfind.Slot) {
	at, long := l.liar, hops > 100
	for range hops {
		l.slots++
		at = l.neighborOf(at)
		branch := pathfind.Branch{Slot: l.slots, Parent: end, To: shar.Station{ID: shar.ID(l.slots), Life: 1}, Version: 1, Cost: 1}
		if !long {
			branch.To, branch.Version, branch.Cost = mostly(l, l.Station(at).Self(), l.station()), number[uint32](l), mostly(l, 1, l.cost())
			branch.Digest = mostly(l, 0, number[uint32](l))
		}
		b.PF.Update, end = append(b.PF.Update, branch), l.slots
	}
	return b, end
}

// hops is now and then just under PF's limit, while there are slots for that.
func (l *liar) hops() int {
	if l.r.IntN(40) == 0 && l.slots < 50_000 {
		return 4095 - l.r.IntN(4)
	}
	return oneOf(l.r, 0, 0, 1, 2, 4)
}

func (l *liar) branch() lie {
	b, end := l.path(1 + l.r.IntN(4))
	b.PF.Withdraw = mostly(l, nil, []pathfind.Slot{end}, []pathfind.Slot{b.PF.Update[0].Slot})
	return l.routing(b)
}

func (l *liar) head() clusterform.Head {
	return clusterform.Head{Station: l.station(), Version: number[uint32](l), Weight: clusterform.Weight(l.r.IntN(9))}
}

func (l *liar) cf() lie {
	b, end := l.path(l.hops())
	record := clusterform.Record{Level: min(l.level(shar.MaxRank-1), shar.MaxRank-1), Slot: end}
	room := shar.MaxRank - record.Level
	for range min(mostly(l, max(l.TopRank()-record.Level, 1), 0, 1, room), room) {
		record.Chain = append(record.Chain, l.head())
	}
	b.CF = append(b.CF, record)
	return l.routing(b)
}

func (l *liar) cd() lie {
	b, end := l.path(l.hops())
	record := clusterdiscovery.Record{
		Cluster: shar.Cluster{Level: l.level(shar.MaxRank), Head: mostly(l, 0, l.id())}, Subcluster: l.head(),
		Slot: end, Depth: pathfind.Cost(number[uint32](l)), Withdrawn: l.r.IntN(4) == 0,
	}
	if routes := l.anyone().Routes(); len(routes) > 0 {
		real := oneOf(l.r, routes...)
		record.Cluster, record.Subcluster.Station = mostly(l, real.Cluster, record.Cluster), mostly(l, real.Subcluster, record.Subcluster.Station)
	}
	b.CD = append(b.CD, record)
	return l.routing(b)
}

func (l *liar) appointment() lie {
	name := mostly(l, l.station(), l.self(), shar.Station{})
	return l.control(fmt.Sprintf("act as %+v", name), new(wire.Writer).Appointment(name))
}

// record is about a station: its own signed one, or one that the liar signs.
func (l *liar) record(of *station.Station, kind locserver.Kind) locserver.Record {
	if i := slices.IndexFunc(l.records, func(r locserver.Record) bool { return r.Owner == of.Self() }); i >= 0 && l.r.IntN(4) == 0 {
		return l.records[i]
	}
	self := of.Self()
	otherLife := shar.Station{ID: self.ID, Life: number[uint32](l)}
	r := locserver.Record{
		Key: mostly(l, locserver.Key(self.ID), sharedKey, math.MaxUint64), Owner: oneOf(l.r, self, otherLife), Version: number[uint64](l),
		HID: oneOf(l.r, l.hid(of.HID()), append(shar.HID{self.ID}, l.anyone().HID()[1:]...)), Data: mostly(l, nil, []byte{1}, make([]byte, locserver.MaxData)),
	}
	if kind == locserver.Challenge || kind == locserver.Twin {
		r.Owner, r.Version, r.Data = otherLife, mostly(l, 0, r.Version), binary.BigEndian.AppendUint32(nil, self.Life)
	}
	if l.mode == "authority" {
		r.Proof = l.trust.Prove(new(wire.Writer).Signed(&r))
	}
	return r
}

func (l *liar) location(kind locserver.Kind) lie {
	about, from := mostly(l, l.anyone(), l.Station(l.liar)), oneOf(l.r, l.anyone(), l.Station(l.liar))
	record, top := l.record(about, kind), about.Place().Top
	m := locserver.Message{
		Kind: kind, To: about.HID(), Life: mostly(l, 0, about.Self().Life, number[uint32](l)), Guard: l.guard(),
		From: l.hid(from.HID()), FromLife: mostly(l, from.Self().Life, number[uint32](l)), Token: number[uint32](l),
		Key:     mostly(l, record.Key, record.Key, locserver.Key(number[uint64](l))),
		Version: locserver.Version{Life: mostly(l, about.Self().Life, number[uint32](l)), Version: number[uint64](l)},
		Records: mostly(l, []locserver.Record{record}, nil, []locserver.Record{record, l.record(l.anyone(), kind)}),
		Count:   oneOf(l.r, 0, 1, 2, 1<<17),
	}
	sites := []locserver.Site{{Copy: 0}, {Copy: 1}, {Copy: 2}}
	for level := range top {
		sites = append(sites, locserver.Site{Cluster: about.HID().Cluster(level)})
	}
	m.Site = mostly(l, oneOf(l.r, sites...), locserver.Site{Cluster: shar.Cluster{Level: l.level(shar.MaxRank), Head: l.id()}})
	switch kind {
	case locserver.Register, locserver.Deregister, locserver.Mirror, locserver.Query:
		if l.r.IntN(2) == 0 { // A lookup that finds one false copy goes on to the others.
			var messages [][]byte
			for _, m.Site = range sites {
				toHome(&m, about)
				messages = append(messages, new(wire.Writer).Location(&m))
			}
			return l.control(brief(m)+" and at every other site", messages...)
		}
		toHome(&m, about)
		m.Copy = mostly(l, m.Copy, math.MaxUint8)
	case locserver.Survivor, locserver.Lost:
		for range mostly(l, 1, l.Len(), 256) {
			hid := l.anyone().HID()
			level := l.r.IntN(len(hid))
			m.Lost = append(m.Lost, mostly(l, locserver.Subcluster{Level: level, ID: hid[level]}, locserver.Subcluster{Level: l.level(shar.MaxRank), ID: l.id()}))
		}
	}
	if l.r.IntN(4) == 0 {
		m.To = l.hid(l.anyone().HID())
		m.Open = mostly(l, 0, 1, len(m.To))
	}
	return l.control(brief(m), new(wire.Writer).Location(&m))
}

// toHome addresses a message to the home at its site, which the stations on the way choose.
func toHome(m *locserver.Message, owner *station.Station) {
	m.To, m.Life, m.Copy = make(shar.HID, owner.Place().Top+1), 0, m.Site.Copy
	if m.Open = len(m.To); m.Site.Cluster.Head != 0 {
		m.Open = min(m.Site.Cluster.Level+1, m.Open)
		copy(m.To[m.Open:], owner.HID()[min(m.Open, len(owner.HID())):])
	}
}

func brief(m locserver.Message) string {
	m.Lost, m.Records = m.Lost[:min(len(m.Lost), 4)], slices.Clone(m.Records)
	for i, r := range m.Records {
		m.Records[i].Data, m.Records[i].Proof = r.Data[:min(len(r.Data), 4)], nil
	}
	return fmt.Sprintf("%+v", m)
}

// data repeats, returns or answers a datagram that was overheard.
func (l *liar) data(kind wire.Payload) lie {
	var was wire.Header
	var body []byte
	for range 16 {
		d := oneOf(l.r, l.heard...)
		was.Parse(d)
		if body = d[was.Size():]; was.Kind == kind || (kind > wire.PayloadResponse && was.Kind == wire.PayloadSealed) {
			break
		}
	}
	dst, src := was.Dst(), was.Src()
	switch kind {
	case wire.PayloadUnreachable:
		dst, src, body = src, dst, append(binary.BigEndian.AppendUint32(nil, uint32(mostly(l, dst[0], l.id()))), body...)
	case wire.PayloadNoSession:
		dst, src = src, dst
	case wire.PayloadTrace:
		body = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(nil, oneOf[uint16](l.r, 0, 1, math.MaxUint16)), number[uint32](l))
	case wire.PayloadTraced:
		body = binary.BigEndian.AppendUint32(nil, number[uint32](l))
	}
	body = mostly(l, body, nil, body[:min(len(body), 4)], bytes.Repeat([]byte{0xff}, 9000))
	var h wire.Header
	h.Reset(kind, l.hid(mostly(l, dst, l.anyone().HID())), l.hid(mostly(l, src, l.anyone().HID())))
	h.Hops, h.Guard = mostly[uint16](l, 0, math.MaxUint16-2, math.MaxUint16-1), l.guard()
	datagram, times := append(make([]byte, h.Size()), body...), mostly(l, 1, 20)
	h.Put(datagram)
	return lie{fmt.Sprintf("to %v as %v, %d times: Hops:%d %+v, %d bytes %.16x", h.Dst(), h.Src(), times, h.Hops, h.Guard, len(body), body), func() {
		for range times {
			l.inject(l.liar, bytes.Clone(datagram))
		}
	}}
}

// inject has a station forward a data datagram, whatever its header says.
func (m *mesh) inject(place int, datagram []byte) {
	m.do(place, func(s *station.Station, now time.Duration) {
		s.Publish()
		w := s.Plane.NewWorker()
		w.Egress.Now = now
		w.Resend(datagram, nil)
	})
}

// hello reaches the liar's neighbours from its own address, or from that of the station
// which it names.
func (l *liar) hello(as shar.Station) lie {
	cfg, from := l.configs[l.liar], l.liar
	if named := slices.IndexFunc(l.places, func(p place) bool { return p.id == as.ID }); named >= 0 {
		from = oneOf(l.r, from, named)
	}
	h := wire.Hello{
		MinVersion: mostly(l, wire.MinVersion, 0, math.MaxUint16), MaxVersion: mostly(l, wire.MaxVersion, 0, 1, math.MaxUint16),
		From: as, Seq: number[uint64](l), Next: time.Duration(number[uint32](l)) * time.Millisecond, Answer: l.r.IntN(3) == 0,
		Mesh: cfg.Mesh, Fanout: mostly(l, cfg.Fanout, cfg.Fanout, math.MaxInt32), Trust: int(l.trust.Mode()), Crowded: l.r.IntN(2) == 0,
	}
	if h.Crowded {
		for range oneOf(l.r, 0, 2, wire.MaxAdjacencies) {
			h.Adjacencies = append(h.Adjacencies, mostly(l, link.Mark(l.station()), number[uint32](l)))
		}
	}
	datagram := l.trust.TagHello(new(wire.Writer).AppendHello(nil, &h), wire.HelloTagSize)
	listed := len(h.Adjacencies)
	h.Adjacencies = nil
	return lie{fmt.Sprintf("from the address of %v: %+v, listing %d", l.ID(from), h, listed), func() {
		for _, e := range l.Engine.Port(l.liar).Edges() {
			l.do(e.To, func(s *station.Station, now time.Duration) { s.Links.Receive(now, addrOf(from), bytes.Clone(datagram)) })
		}
	}}
}
