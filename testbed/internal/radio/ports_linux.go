package radio

import "strconv"

// firstPort is the interface index of node 0's port. Fixed indexes keep the
// neighbours' rules valid when a port is made again.
const firstPort = 1000

func portName(node int) string { return "port" + strconv.Itoa(node) }
