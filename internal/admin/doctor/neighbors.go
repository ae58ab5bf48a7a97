package doctor

import (
	"fmt"
	"strings"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/link"
)

// addSentence takes a message of the form "cause: next step".
func (e *exam) addSentence(level Level, check, prefix, sentence string) {
	cause, remedy := sentence, "see the daemon's log"
	if i := strings.LastIndex(sentence, ": "); i >= 0 {
		cause, remedy = sentence[:i], sentence[i+2:]
	}
	e.add(level, check, remedy, "%s%s", prefix, cause)
}

func (e *exam) checkNeighbors(neighbors []control.Neighbor) {
	for _, n := range neighbors {
		who := fmt.Sprintf("node %d", n.ID)
		if len(n.Paths) > 0 {
			who += " on " + n.Paths[0].Interface
		}
		switch n.State {
		case control.StateUp:
			e.ok("neighbor", "%s is linked, at cost %d", who, n.Cost)
		case control.StateHeard:
			e.ok("neighbor", "%s is heard, and nothing is known against a link", who)
		case control.StateRefused:
			if n.Cause == string(link.OtherCertificate) {
				n.Reason += ": to let it in, enroll it again with a new --state-dir; see 'shard ca --help'"
			}
			e.addSentence(Fault, n.Cause, who+" is heard, but ", n.Reason)
		case control.StateOneWay:
			e.add(Fault, "neighbor", fmt.Sprintf("run 'sudo shard doctor' on it, open UDP port %d in its firewall, or move closer", e.where.Port),
				"%s is heard, but does not hear this node", who)
		default:
			e.add(Warning, "neighbor", "check that it is awake and in range", "%s has stopped answering", who)
		}
	}
}
