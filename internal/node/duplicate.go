package node

import (
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
)

// redrawAfter is how long a duplicate ID is kept, so that the other node can prove
// the clash too, and both owners are warned.
const redrawAfter = 2 * time.Second

// onDuplicateID is called within Tick, so it leaves the station alone.
func (n *Node) onDuplicateID() {
	n.log.Warn(n.duplicateWarning())
	if n.opts.ID == 0 && n.opts.Plan.MaxIPv4ID() > 1 {
		n.redrawAt = n.now() + redrawAfter
	}
}

func (n *Node) duplicateWarning() string {
	id := n.station.Self().ID
	if n.opts.ID == 0 && n.opts.StateDir == "" {
		return fmt.Sprintf("another node has the ID %d: this node will pick a new ID", id)
	}
	if n.opts.ID == 0 {
		return fmt.Sprintf("another node has the ID %d, most likely because the state directory %s was cloned: this node will pick a new ID", id, n.opts.StateDir)
	}
	return fmt.Sprintf("another node has the ID %d, so one of the two cannot be reached: give each node an ID of its own, also if its disk was cloned", id)
}

// redraw gives up a derived ID, and starts again under another. That is stored only if the
// other node has proved to be a clone, since any member can claim to have an ID.
func (n *Node) redraw() {
	n.redrawAt = 0
	old, limit := n.station.Self().ID, n.opts.Plan.MaxIPv4ID()
	var id shar.ID
	why := ", until the daemon next starts: if that goes on, give one of the two an --id"
	if n.station.Cloned() {
		var err error
		id, err = n.opts.Identity.Redraw(limit)
		n.setNotice(noticeIDNotStored, err)
		why = fmt.Sprintf(", because the state directory %s was cloned: leave that directory out of disk images", n.opts.StateDir)
	} else {
		id = n.opts.Identity.Sidestep(limit)
	}
	n.startStation(id)
	_ = n.device.SetAddresses(n.opts.Plan.DeviceAddresses(id)) // The device warns, and tries again.
	n.setNotice(noticeRedrawn, fmt.Errorf("this node's ID changed from %d to %d because another node had it%s", old, id, why))
}
