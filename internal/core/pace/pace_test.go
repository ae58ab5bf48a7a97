package pace

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestZeroMeansNever(t *testing.T) {
	for _, c := range [][3]time.Duration{{0, 0, 0}, {0, 5, 5}, {5, 0, 5}, {5, 7, 5}, {7, 5, 5}} {
		if got := Earlier(c[0], c[1]); got != c[2] {
			t.Errorf("Earlier(%d, %d) is %d", c[0], c[1], got)
		}
	}
	if Due(0, time.Hour) || Due(6, 5) || !Due(5, 5) {
		t.Error("a time is due from itself on, and 0 never")
	}
}

func TestALimiterAgreesWithATokenBucket(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		l := Limiter{Every: time.Duration(1 + r.IntN(20)), Burst: 1 + r.IntN(8)}
		size := l.Every * time.Duration(l.Burst)
		now, tokens := time.Duration(1), size
		for range 200 {
			gap := time.Duration(r.IntN(3) * r.IntN(15))
			now, tokens = now+gap, min(tokens+gap, size)
			want := tokens >= l.Every
			if want {
				tokens -= l.Every
			}
			if l.Allow(now) != want {
				t.Fatalf("%+v at %d: the bucket says %v", l, now, want)
			}
		}
	}
}

func TestReservationsBeyondTheBurstAreSpacedOut(t *testing.T) {
	l := Limiter{Every: 10, Burst: 2}
	for i, want := range []time.Duration{100, 100, 110, 120} {
		if got := l.Reserve(100); got != want {
			t.Errorf("reservation %d is for %d, want %d", i, got, want)
		}
	}
}
