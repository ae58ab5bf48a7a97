// Package rendezvous is the hash by which stations pick among candidates with no message
// between them. It is part of the protocol: all stations must rank alike.
package rendezvous

import (
	"math"
	"math/bits"

	"github.com/shar-mesh/shar"
)

// Mix is the finaliser of SplitMix64.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Draw ranks candidates for one key at one level of the hierarchy.
type Draw uint64

// For returns the draw of a key.
func For(key uint64, level int) Draw { return Draw(Mix(key) + uint64(level)<<32) }

// Weighted is Score for a candidate that is to win less often: each halving squares the score, as a
// fraction. The low bits keep the scores of two candidates apart.
func (d Draw) Weighted(candidate shar.ID, halvings int) uint64 {
	plain := d.Score(candidate)
	score := plain
	for range halvings {
		score, _ = bits.Mul64(score, score)
		score = score&^math.MaxUint32 | plain>>32
	}
	return score
}

// Score is a candidate's. The highest wins.
func (d Draw) Score(candidate shar.ID) uint64 { return Mix(uint64(d) + uint64(candidate)) }
