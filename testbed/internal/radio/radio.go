// Package radio wires network namespaces together as if by radio: each node has
// one interface, and only its neighbours hear what it sends.
//
// A node's interface is one end of a veth pair. The other end, its port, lies
// in a namespace shared by the whole lab, the air. An nftables chain on each
// port hands a frame straight to the ports of those who hear it. There is no
// bridge, so nothing is learnt, flooded, filtered or sent by the wiring, and a
// frame is passed by reference, whole, however large segmentation offload has
// made it. A frame that is lost has left its sender without any error.
package radio

// Interface is the name of every node's interface.
const Interface = "radio0"

// Second names one that a node may have too. To the air, it is another node.
const Second = "radio1"

// Air is the path of the namespace that holds the ports. Nodes are numbered
// from 0.
type Air string

// Listener is a node that hears another.
type Listener struct {
	Node                       int
	UnicastLoss, MulticastLoss float64
	// FinalLoss is drawn after the others, and after a radio's retries.
	FinalLoss float64
	// MTU is the largest IP packet that gets through, or 0 for any.
	MTU int
}

// NeedsSingleFrames reports whether a sender's offloaded bursts must be split
// before they reach the air, because these listeners judge frame by frame.
func NeedsSingleFrames(listeners []Listener) bool {
	for _, l := range listeners {
		if l.MTU > 0 || l.FinalLoss > 0 || l.UnicastLoss > 0 && l.UnicastLoss < 1 {
			return true
		}
	}
	return false
}
