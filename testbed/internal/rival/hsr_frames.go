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
	if b[0] > 0 {
		hid = make(shar.HID, b[0])
	}
	for i := range hid {
		hid[i] = idAt(b[1+4*i:])
	}
	return hid, b[1+4*len(hid):]
}

func (f *hsrFrame) append(b []byte) []byte {
	b = append(be.AppendUint16(append(b, f.kind), uint16(f.hops)), byte(len(f.stack)))
	for _, w := range f.stack {
		b = appendID(append(b, byte(w.level)), w.id)
	}
	return append(appendHID(appendHID(b, f.to), f.from), f.body...)
}

// decode reuses the frame's stack.
func (f *hsrFrame) decode(b []byte) {
	depth := b[3]
	f.kind, f.hops, f.stack, b = b[0], int(be.Uint16(b[1:])), f.stack[:0], b[4:]
	for range depth {
		f.stack, b = append(f.stack, waypoint{int(b[0]), idAt(b[1:])}), b[5:]
	}
	f.to, b = readHID(b)
	f.from, f.body = readHID(b)
}

// hsrLinks is a list of links as it is sent, in order of ID. All who hear a hub's
// long list share the one copy.
type hsrLinks []byte

const hsrLinkSize = 10

func (b hsrLinks) len() int { return len(b) / hsrLinkSize }

func (b hsrLinks) to(i int) shar.ID { return idAt(b[i*hsrLinkSize:]) }

func (b hsrLinks) at(i int) hsrLink {
	b = b[i*hsrLinkSize:]
	return hsrLink{idAt(b), idAt(b[4:]), int(b[8]), int(b[9])}
}

func (b hsrLinks) append(l hsrLink) hsrLinks {
	return append(appendID(appendID(b, l.to), l.head), byte(min(l.hops, 255)), byte(min(l.onward, 255)))
}

func (s *linkState) append(b []byte, level int) []byte {
	b = be.AppendUint16(appendHID(appendID(append(b, byte(level)), s.from), s.above), uint16(s.links.len()))
	b = append(b, s.links...)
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
	end := 2 + hsrLinkSize*int(be.Uint16(b))
	s.links, b = b[2:end], b[end:]
	for len(b) > 0 {
		var agent shar.HID
		agent, b = readHID(b)
		s.agents.offer(agent)
	}
	return level, s
}
