package guest

import (
	"fmt"
	"syscall"
	"testing"
	"time"
)

// A card whose firmware founds a cell with a random BSSID is played by joining one by hand.
func found(t *testing.T, i int, bssid string) {
	sh(t, i, "iw dev wlan0 set type ibss; ip link set wlan0 up; iw dev wlan0 ibss join shar-shar 2412 fixed-freq "+bssid)
	t.Cleanup(func() { sh(t, i, "ip link set wlan0 down; iw dev wlan0 set type managed") })
	start(t, i, "--interface wlan0").ready(t)
}

func TestCellsOfOneNameMerge(t *testing.T) {
	const low, high = "06:00:00:00:00:01", "fa:00:00:00:00:01"
	wantCell := func(t *testing.T, bssid string, radios ...int) {
		for _, i := range radios {
			wantText(t, sh(t, i, "iw dev wlan0 link"), bssid)
		}
	}
	t.Run("the Pi starts first", func(t *testing.T) {
		begin(t, false, "0-1")
		found(t, 0, high)
		began := time.Now()
		start(t, 1, "--adhoc wlan0")
		t.Log("first answer after", reach(t, 1, address(0)).Sub(began))
		wantCell(t, high, 1)
		if got := faults(t, 1, ""); got != "" {
			t.Error(got)
		}
	})
	t.Run("the laptops start first", func(t *testing.T) {
		begin(t, true, theLine)
		for i := 1; i <= 3; i++ {
			start(t, i, "--adhoc wlan0")
		}
		reach(t, 3, address(1))
		time.Sleep(time.Minute) // The looks slow down.
		began := time.Now()
		found(t, 0, high)
		t.Log("first answer over three hops after", reach(t, 3, address(0)).Sub(began))
		wantCell(t, high, 1, 2, 3)
	})
	// The daemon is held while its card is put in a cell that it did not ask for.
	t.Run("two Pis", func(t *testing.T) {
		begin(t, true, "none")
		for i, bssid := range []string{high, low} {
			d := start(t, i, "--adhoc wlan0").ready(t)
			sh(t, i, fmt.Sprintf("kill -STOP %d; iw dev wlan0 ibss leave; iw dev wlan0 ibss join shar-shar 2412 fixed-freq %s; sleep 2", d.cmd.Process.Pid, bssid))
			_ = d.cmd.Process.Signal(syscall.SIGCONT) // reach fails if it does not go on.
		}
		sh(t, 0, "links 0-1")
		reach(t, 0, address(1))
		wantCell(t, low, 0, 1)
	})
	t.Run("a node that will not move", func(t *testing.T) {
		begin(t, true, "0-1")
		found(t, 0, low)
		start(t, 1, "--adhoc wlan0")
		reach(t, 1, address(0))
		sh(t, 0, "iw dev wlan0 ibss leave; iw dev wlan0 ibss join shar-shar 2412 fixed-freq "+high+"; sleep 10")
		wantText(t, faults(t, 1, ""), "[cell] a node near wlan0", high, "Raspberry Pi")
	})
}
