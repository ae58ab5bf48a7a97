package doctor

import (
	"net"

	"github.com/shar-mesh/shar/internal/host/privilege"
)

func (e *exam) checkPrivilege() {
	switch what := privilege.Name; {
	case privilege.Held():
		e.ok("privilege", "this process has %s", what)
	case e.where.Device == "":
		e.ok("privilege", "--userspace needs none, but without %s the firewall cannot be checked", what)
	case e.daemon != nil:
		e.add(Warning, "privilege", "run 'sudo shard doctor'", "without %s, the firewall and other cells cannot be checked", what)
	default:
		e.add(Fault, "privilege", "run shard with sudo, or with --userspace", "this process lacks %s, which the daemon needs", what)
	}
}

func (e *exam) checkOwnDevice() {
	in, err := net.InterfaceByName(e.where.Device)
	if err != nil || in.Flags&net.FlagUp == 0 {
		e.add(Fault, "tun", "start the daemon again", "the device %s is down or gone", e.where.Device)
		return
	}
	e.ok("tun", "the device %s is up", in.Name)
}
