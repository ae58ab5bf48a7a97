package guest

import (
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
)

// Only a guest's date may be set. After each jump one daemon starts anew, so that
// its handshakes come from an earlier or later date than those its neighbour has
// seen from it.
func TestTheDateDoesNotMatter(t *testing.T) {
	begin(t, false, "0-1 1-2")
	const adhoc, year = "--adhoc wlan0", 365 * 24 * time.Hour
	setDate := func(to time.Time) error {
		date := unix.NsecToTimespec(to.UnixNano())
		return unix.ClockSettime(unix.CLOCK_REALTIME, &date)
	}
	began := time.Now()
	t.Cleanup(func() { testenv.Check(t, setDate(began.Add(time.Since(began)))) })
	first := start(t, 0, adhoc)
	start(t, 1, adhoc)
	last := start(t, 2, adhoc)
	reach(t, 0, address(2))

	for _, date := range []time.Time{began.Add(year), began.Add(-year), time.Unix(24*60*60, 0), began} {
		o, err := traffic.MeasureOutage(t.Context(), host(0), address(2), patience, func() error { return setDate(date) })
		testenv.Check(t, err)
		if now := time.Now(); now.Year() != date.Year() && now.Year() != date.Add(time.Hour).Year() {
			t.Fatalf("the date is %v, and was set to %v", now, date)
		}
		if !o.Recovered || o.Lost > 0 {
			t.Errorf("a flow noticed the jump to %v: %+v", date, o)
		}

		_ = last.end(syscall.SIGKILL)
		last = start(t, 2, adhoc).ready(t)
		reach(t, 0, address(2))
	}
	status, err := first.Status(t.Context())
	testenv.Check(t, err)
	if status.Counters.LinksClosed > 0 || len(status.Warnings) > 0 || status.UptimeS < 0 || status.UptimeS > time.Since(began).Seconds() {
		t.Errorf("the first node noticed: %+v", status)
	}
}
