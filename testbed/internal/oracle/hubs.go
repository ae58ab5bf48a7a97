package oracle

import (
	"cmp"
	"slices"
)

// hubs are the stations with more links than the fanout, and than 16. One that has heads of a level among its
// neighbours and itself offers each neighbour one of those, and not its own choice.
type hubs struct {
	g      Graph
	fanout uint32
}

// shares lists the heads that a station deals out at a level.
func (h hubs) shares(id uint32, level int) (heads []uint32) {
	if len(h.g[id]) <= max(int(h.fanout), 16) {
		return nil
	}
	isHead := rank(id, h.fanout) > level
	if isHead {
		heads = append(heads, id)
	}
	for other := range h.g[id] {
		// A head that is a hub may offer this station another.
		if rank(other, h.fanout) > level && (isHead || len(h.shares(other, level)) == 0 || h.dealt(other, id, level) == other) {
			heads = append(heads, other)
		}
	}
	return heads
}

// dealt is the head that a hub offers a neighbour at a level. If it offers none, that is the last
// one below, or else the neighbour.
func (h hubs) dealt(hub, neighbor uint32, level int) uint32 {
	key := neighbor
	if level > 0 {
		key = h.dealt(hub, neighbor, level-1)
	}
	if rank(neighbor, h.fanout) > level {
		return key
	}
	heads := h.shares(hub, level)
	if len(heads) == 0 || slices.Contains(heads, key) {
		return key
	}
	score := func(head uint32) uint64 { return splitMix(splitMix(uint64(key)) + uint64(level)<<32 + uint64(head)) }
	return slices.MaxFunc(heads, func(a, b uint32) int { return cmp.Compare(score(a), score(b)) })
}

func splitMix(z uint64) uint64 {
	for _, round := range [][2]uint64{{30, 0xbf58476d1ce4e5b9}, {27, 0x94d049bb133111eb}, {31, 1}} {
		z = (z ^ z>>round[0]) * round[1]
	}
	return z
}

// choices gives each station the nearest head that it is offered at a level.
func (h hubs) choices(level int, ids, heads []uint32) map[uint32]reach {
	starts, deals := startsAt(heads), map[uint32]bool{}
	for _, hub := range ids {
		if deals[hub] = len(h.shares(hub, level)) > 0; deals[hub] {
			for neighbor := range h.g[hub] {
				head := h.dealt(hub, neighbor, level)
				starts = append(starts, reach{h.g[neighbor][hub] + h.g[hub][head], head, neighbor})
			}
		}
	}
	return spread(h.g, starts, func(from, _ uint32) bool { return !deals[from] })
}
