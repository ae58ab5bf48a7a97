package hotspot

import "syscall"

// endsWithUs also keeps a terminal's signals from the child, which we stop in our own time.
func endsWithUs() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM, Setpgid: true}
}
