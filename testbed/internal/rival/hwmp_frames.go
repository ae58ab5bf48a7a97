package rival

import (
	"math"
	"time"

	"github.com/shar-mesh/shar"
)

// The element IDs of 802.11s, and a first byte for data.
const (
	rann     = 126
	preq     = 130
	prep     = 131
	perr     = 132
	meshData = 0
)

// elementSize is the size of each element with one target, with the two bytes that
// make it the body of an action frame. The 28 bytes of MAC header and checksum are
// counted apart.
var elementSize = map[byte]int{rann: 2 + 23, preq: 2 + 39, prep: 2 + 33, perr: 2 + 17}

const (
	macHeaders = 24 + 4
	// viceSize is what M-HWMP's announcement of a second root adds to a RANN.
	viceSize = 8
	// meshDataHead is the mesh control field with two more addresses, and the
	// fourth address and QoS field of the MAC header.
	meshDataHead = 18 + 8

	flagUnicast = 1 // a PREQ that follows the tree to a root
	flagRoot    = 2 // a root's proactive PREQ
	flagVice    = 4 // a vice-root's announcement
)

// element is any path selection element. It is padded to its true size.
type element struct {
	kind, flags, hops, ttl byte
	origin                 shar.ID // whom it leads back to; for a PERR, who is lost
	sn                     uint32
	metric                 float32
	// target is whom a PREQ seeks, whom a PREP answers, or a RANN's vice-root.
	target shar.ID
}

func (e *element) encode() []byte {
	b := be.AppendUint32(appendID([]byte{e.kind, e.flags, e.hops, e.ttl}, e.origin), e.sn)
	size := elementSize[e.kind]
	if e.kind != perr {
		b = appendID(be.AppendUint32(b, math.Float32bits(e.metric)), e.target)
	}
	if e.kind == rann && e.target != 0 {
		size += viceSize
	}
	return append(b, make([]byte, size-len(b))...)
}

func decodeElement(b []byte) element {
	e := element{kind: b[0], flags: b[1], hops: b[2], ttl: b[3], origin: idAt(b[4:]), sn: be.Uint32(b[8:])}
	if e.kind != perr {
		e.metric, e.target = math.Float32frombits(be.Uint32(b[12:])), idAt(b[16:])
	}
	return e
}

// Transmissions extends a path by one link, on which one attempt arrives with the
// chance p, and returns the attempts that the path then takes for each packet that
// crosses it. With no limit on a link's attempts, that is the sum of 1/p. With a
// limit, a link that gives a packet up wastes all that brought it there: this is
// Wang and Cai's equation 3.
func Transmissions(before, p float64, limit int) float64 {
	if limit > 0 {
		before /= 1 - math.Pow(1-p, float64(limit))
	}
	return before + 1/p
}

// A link is broken after this many frames in a row were given up.
const brokenAfter = 3

// meshLink is what the driver has said of a neighbour.
type meshLink struct {
	failing float64 // the share of attempts, smoothed
	givenUp int
}

// extend adds a link to a path's metric. All links have one bit rate, so airtime is
// in units of one attempt.
func (h *hwmp) extend(metric float32, from int) float32 {
	limit := 0
	if h.MultiRoot {
		limit = h.Attempts
	}
	return float32(Transmissions(float64(metric), 1-min(h.links[from].failing, 0.95), limit))
}

func (h *hwmp) Sent(now time.Duration, to, attempts int, arrived bool) {
	const weight = 0.05
	l := h.links[to]
	for i := range attempts {
		if l.failing *= 1 - weight; !arrived || i < attempts-1 {
			l.failing += weight
		}
	}
	if l.givenUp++; arrived {
		l.givenUp = 0
	}
	if h.links[to] = l; l.givenUp >= brokenAfter {
		h.breakLink(now, to)
	}
}
