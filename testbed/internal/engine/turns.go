package engine

import (
	"math"
	"math/bits"
	"time"
)

const never = time.Duration(math.MaxInt64)

// turns holds when each radio next tries to send, as a tournament tree. One frame
// moves the turns of all that hear it, and here a move takes constant time on average.
type turns []time.Duration

func newTurns(ports int) turns {
	t := make(turns, 2<<bits.Len(uint(ports)))
	for i := range t {
		t[i] = never
	}
	return t
}

func (t turns) of(port int) time.Duration { return t[len(t)/2+port] }

func (t turns) set(port int, at time.Duration) {
	for i := len(t)/2 + port; i > 0 && t[i] != at; i /= 2 {
		t[i], at = at, min(at, t[i^1])
	}
}

func (t turns) earliest() time.Duration { return t[1] }

// winner returns the port with the earliest turn.
func (t turns) winner() int {
	i := 1
	for i < len(t)/2 {
		if i *= 2; t[i] != t[1] {
			i++
		}
	}
	return i - len(t)/2
}
