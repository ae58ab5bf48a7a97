// Package web serves HTTP within limits, for the map and the metrics.
package web

import (
	"fmt"
	"net"
	"net/netip"
)

// CheckAddress refuses what is not HOST:PORT. The flag names it in the message.
func CheckAddress(flag, address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = netip.ParseAddrPort("0.0.0.0:" + port)
	}
	if err != nil {
		return fmt.Errorf("%s %q is not an address: write HOST:PORT, such as 127.0.0.1:9348", flag, address)
	}
	return nil
}
