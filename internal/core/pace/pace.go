// Package pace has the small tools of code that is told the time instead of
// reading a clock. Times are durations since some start, and 0 means never.
package pace

import "time"

// Earlier returns the earlier of two times.
func Earlier(a, b time.Duration) time.Duration {
	if a == 0 || (b != 0 && b < a) {
		return b
	}
	return a
}

// Due reports whether a time has come.
func Due(t, now time.Duration) bool { return t != 0 && t <= now }

// Limiter allows one event for each Every, and Burst at once.
type Limiter struct {
	Every time.Duration
	Burst int
	full  time.Duration // when the allowance is whole again
}

// Allow reports whether an event may happen now, and counts it if so.
func (l *Limiter) Allow(now time.Duration) bool { return l.AllowN(now, 1) }

// AllowN is Allow for n events, all or none.
func (l *Limiter) AllowN(now time.Duration, n int) bool {
	next := max(l.full, now) + time.Duration(n)*l.Every
	if next-now > time.Duration(l.Burst)*l.Every {
		return false
	}
	l.full = next
	return true
}

// Reserve counts an event, and returns the first time from now on when it may happen.
func (l *Limiter) Reserve(now time.Duration) time.Duration {
	l.full = max(l.full, now) + l.Every
	return max(now, l.full-time.Duration(l.Burst)*l.Every)
}
