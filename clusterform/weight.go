package clusterform

// Weight says how large a share of LS's records a subcluster takes: each step below FullWeight
// halves it. The Weight 0 says that some station in the subcluster knows nothing of weights.
type Weight uint8

// FullWeight is that of a station, and of a cluster that is not small.
const FullWeight Weight = 8

// SetWeight sets the weight of the subcluster that this station is, or heads, in its cluster of
// a level. Until then it is 0.
func (f *Former) SetWeight(level int, w Weight) {
	if f.weights[level] != w {
		f.weights[level] = w
		f.rib.TouchAll()
	}
}

// Weight returns what SetWeight has set.
func (f *Former) Weight(level int) Weight { return f.weights[level] }
