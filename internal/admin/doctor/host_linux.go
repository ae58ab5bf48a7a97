package doctor

import (
	"errors"
	"os"
)

// checkDevice opens the driver, which makes no interface until it is asked to.
func (e *exam) checkDevice() {
	const driver = "/dev/net/tun"
	if e.daemon != nil {
		e.checkOwnDevice()
		return
	}
	f, err := os.OpenFile(driver, os.O_RDWR, 0)
	switch {
	case errors.Is(err, os.ErrPermission):
		e.add(Fault, "tun", "run with sudo; in a container, add --device "+driver, "%s may not be opened", driver)
	case err != nil:
		e.add(Fault, "tun", "run 'sudo modprobe tun'; in a container, add --device "+driver, "there is no TUN driver at %s", driver)
	default:
		f.Close()
		e.ok("tun", "%s can be opened", driver)
	}
}
