package proc

import "syscall"

// EndWithParent has a child sent SIGTERM if this process is killed.
func EndWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM} }
