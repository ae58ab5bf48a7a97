// Package rendezvous is the hash by which stations pick among candidates with no message
// between them. It is part of the protocol: all stations must rank alike.
package rendezvous

import "github.com/shar-mesh/shar"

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

// Score is a candidate's. The highest wins.
func (d Draw) Score(candidate shar.ID) uint64 { return Mix(uint64(d) + uint64(candidate)) }
