package daemon

import (
	"fmt"
	"time"

	"github.com/shar-mesh/shar"
)

// redrawAfter keeps a clashing ID long enough for the other node to prove the
// clash too, so that both owners hear of it.
const redrawAfter = 2 * time.Second

// onDuplicateID is called within Tick, so it leaves the station alone.
func (d *Daemon) onDuplicateID() {
	d.log.Warn(d.duplicateWarning())
	if d.cfg.ID == 0 && d.cfg.Plan.MaxIPv4ID() > 1 {
		d.redrawAt = d.now() + redrawAfter
	}
}

func (d *Daemon) duplicateWarning() string {
	id := d.station.Self().ID
	if d.cfg.ID == 0 {
		return fmt.Sprintf("another node has the ID %d, most likely because the state directory %s was cloned: this node will pick a new ID", id, d.cfg.StateDir)
	}
	return fmt.Sprintf("another node has the ID %d, so one of the two cannot be reached: give each node an ID of its own, also if its disk was cloned", id)
}

// redraw gives up a derived ID, and starts again under another. That is stored only if the
// other node has proved to be a clone, since any member can claim to have an ID.
func (d *Daemon) redraw() {
	d.redrawAt = 0
	old, limit := d.station.Self().ID, d.cfg.Plan.MaxIPv4ID()
	var id shar.ID
	why := ", until the daemon next starts: if that goes on, give one of the two an --id"
	if d.station.Cloned() {
		var err error
		id, err = d.identity.Redraw(limit)
		d.setNotice(noticeIDNotStored, err)
		why = fmt.Sprintf(", because the state directory %s was cloned: leave that directory out of disk images", d.cfg.StateDir)
	} else {
		id = d.identity.Sidestep(limit)
	}
	d.startStation(id)
	_ = d.device.SetAddresses(d.cfg.Plan.DeviceAddresses(id)) // The device warns, and tries again.
	d.setNotice(noticeRedrawn, fmt.Errorf("this node's ID changed from %d to %d because another node had it%s", old, id, why))
}
