package radio

import (
	"net"
	"strconv"
)

// firstPort is the interface index of node 0's port. Fixed indexes keep the
// neighbours' rules valid when a port is made again.
const firstPort = 1000

func portName(node int) string { return "port" + strconv.Itoa(node) }

func hardwareAddress(node int) net.HardwareAddr {
	n := node + 1
	return net.HardwareAddr{0x02, 0x53, 0, byte(n >> 16), byte(n >> 8), byte(n)}
}
