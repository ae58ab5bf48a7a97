package rival

import "github.com/shar-mesh/shar"

// The kinds of HSR frame.
const (
	hsrState = iota
	hsrData
	hsrRegister
	hsrQuery
	hsrAnswer
	hsrStale // the address led nowhere
)

type hsrFrame struct {
	kind     byte
	hops     int
	stack    []waypoint // the next is the last
	to, from shar.HID
	body     []byte
}

// waypoint is a neighbour, at some level, of the waypoint before it.
type waypoint struct {
	level int
	id    shar.ID
}

func appendHID(b []byte, hid shar.HID) []byte {
	b = append(b, byte(len(hid)))
	for _, id := range hid {
		b = appendID(b, id)
	}
	return b
}

func readHID(b []byte) (hid shar.HID, rest []byte) {
	for i := range int(b[0]) {
		hid = append(hid, idAt(b[1+4*i:]))
	}
	return hid, b[1+4*len(hid):]
}

func (f *hsrFrame) encode() []byte {
	b := append(be.AppendUint16([]byte{f.kind}, uint16(f.hops)), byte(len(f.stack)))
	for _, w := range f.stack {
		b = appendID(append(b, byte(w.level)), w.id)
	}
	return append(appendHID(appendHID(b, f.to), f.from), f.body...)
}

func decodeFrame(b []byte) *hsrFrame {
	f := &hsrFrame{kind: b[0], hops: int(be.Uint16(b[1:])), stack: make([]waypoint, b[3])}
	b = b[4:]
	for i := range f.stack {
		f.stack[i], b = waypoint{int(b[0]), idAt(b[1:])}, b[5:]
	}
	f.to, b = readHID(b)
	f.from, f.body = readHID(b)
	return f
}

func (s *linkState) encode(level int) []byte {
	b := be.AppendUint16(appendHID(appendID([]byte{byte(level)}, s.from), s.above), uint16(len(s.links)))
	for _, l := range s.links {
		b = append(appendID(appendID(b, l.to), l.head), byte(min(l.hops, 255)), byte(min(l.onward, 255)))
	}
	for _, agent := range s.agents {
		if agent != nil {
			b = appendHID(b, agent)
		}
	}
	return b
}

func decodeState(b []byte) (level int, s *linkState) {
	level, s = int(b[0]), &linkState{from: idAt(b[1:])}
	s.above, b = readHID(b[5:])
	s.links, b = make([]hsrLink, be.Uint16(b)), b[2:]
	for i := range s.links {
		s.links[i], b = hsrLink{idAt(b), idAt(b[4:]), int(b[8]), int(b[9])}, b[10:]
	}
	for len(b) > 0 {
		var agent shar.HID
		agent, b = readHID(b)
		s.agents.offer(agent)
	}
	return level, s
}
