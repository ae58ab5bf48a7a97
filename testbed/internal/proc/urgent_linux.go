package proc

import "golang.org/x/sys/unix"

// MakeUrgent puts the calling thread, and the processes that it starts, ahead of
// all ordinary ones. Where real-time scheduling is refused, as in some control
// groups, they get the best ordinary priority, or else stay as they are.
func MakeUrgent() {
	if unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 1}, 0) != nil {
		_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), -20)
	}
}
