package wake

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// shortestSleep is well above the error in reading two clocks one after the other.
const shortestSleep = 100 * time.Millisecond

// watchSleep waits on a timer that the kernel cancels whenever the wall clock
// jumps, as it does on resuming. The boot clock then tells sleep from someone
// setting the date.
func watchSleep(notify func()) (stop func(), err error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot watch for sleep: %w", err)
	}
	// The timer has no expiry: these flags alone have it cancelled, every time.
	if err := unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, new(unix.ItimerSpec), nil); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("cannot watch for sleep: %w", err)
	}
	timer := os.NewFile(uintptr(fd), "timerfd")
	go followJumps(timer, timeAsleep, notify)
	return func() { timer.Close() }, nil
}

func followJumps(timer io.Reader, asleep func() time.Duration, notify func()) {
	var expirations [8]byte
	for before := asleep(); ; {
		if _, err := timer.Read(expirations[:]); !errors.Is(err, unix.ECANCELED) {
			return
		}
		now := asleep()
		if now-before >= shortestSleep {
			notify()
		}
		before = now
	}
}

// timeAsleep is how long the machine has slept since it booted.
func timeAsleep() time.Duration {
	var awake, total unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &awake) // Both clocks always exist.
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &total)
	return time.Duration(total.Nano() - awake.Nano())
}
