package daemon

import (
	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/host/router"
	"github.com/shar-mesh/shar/internal/ip/burst"
	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/tun"
)

// tunDevice is a TUN device as a node.Device.
type tunDevice struct{ *tun.Device }

func (d tunDevice) Read(buf []byte) (burst.Burst, error) {
	b, err := d.Device.Read(buf)
	return burst.Burst(b), err
}

func (d tunDevice) NewWriter() node.Writer { return d.Device.NewWriter() }

func (d *Daemon) openDevice(id shar.ID) (_ node.Device, err error) {
	cfg := d.cfg
	if cfg.Userspace {
		err = d.openUserspace(id)
		return d.userspace, err
	}
	if err := router.Sweep(); err != nil {
		d.log.Warn(err.Error())
	}
	d.device, err = tun.Open(tun.Config{
		Name: cfg.Device, MTU: cfg.MTU, Addresses: cfg.Plan.DeviceAddresses(id), Offload: cfg.Offload,
		Headroom: plane.MaxHeadroom, Tailroom: plane.Tailroom, Logger: d.log,
	})
	return tunDevice{d.device}, err
}

// deviceName is "" in userspace.
func (d *Daemon) deviceName() string {
	if d.device == nil {
		return ""
	}
	return d.device.Name()
}

func (d *Daemon) deviceWarnings() []string {
	if d.device == nil {
		return d.userspace.Warnings()
	}
	return d.device.Warnings()
}
