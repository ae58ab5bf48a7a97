package wake

import (
	"io"
	"os"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
)

func TestContinuingWakes(t *testing.T) {
	w, err := Watch()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	if err := syscall.Kill(os.Getpid(), syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	select {
	case <-w.C:
	case <-time.After(10 * time.Second):
		t.Error("no notice came")
	}
}

// A test may neither suspend the machine nor set its clock, so both are played.
func TestSleepWakesAndSettingTheDateDoesNot(t *testing.T) {
	asleep := []time.Duration{time.Hour, time.Hour + time.Microsecond, 2 * time.Hour, 2 * time.Hour, 3 * time.Hour}
	timer := struct{ io.Reader }{iotest.ErrReader(syscall.ECANCELED)}
	notices := 0
	followJumps(&timer, func() time.Duration {
		now := asleep[0]
		if asleep = asleep[1:]; len(asleep) == 0 {
			timer.Reader = iotest.ErrReader(os.ErrClosed)
		}
		return now
	}, func() { notices++ })
	if notices != 2 {
		t.Errorf("%d notices for two sleeps", notices)
	}
}
