package daemon

import (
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
