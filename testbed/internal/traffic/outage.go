package traffic

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

// Outage is what a fault did to a running flow.
type Outage struct {
	// Gap is the longest time between two answers once the fault had begun.
	// If the flow never recovered, it runs to the end of the wait.
	Gap       time.Duration
	Lost      int
	Recovered bool
}

// An outage is measured with 50 pings a second. The flow runs for a second
// before the fault, and counts as recovered after as long again.
const (
	outageInterval = 20 * time.Millisecond
	steadyAnswers  = 50
)

// MeasureOutage starts a flow of pings, calls fault once it is steady, and
// waits up to limit for it to be steady again.
func MeasureOutage(ctx context.Context, from Host, to netip.Addr, limit time.Duration, fault func() error) (Outage, error) {
	var (
		o        Outage
		answers  int
		last     time.Time
		faultErr error
		faulted  time.Time
		finished = make(chan time.Time, 1)
	)
	echoes, err := Pings{
		From: from, To: to, Count: int(limit/outageInterval) + 2*steadyAnswers, Interval: outageInterval,
		Until: func(e Echo) bool {
			now := e.Sent.Add(e.RTT)
			if answers++; answers == steadyAnswers {
				go func() { faultErr = fault(); finished <- time.Now() }()
			} else if answers > steadyAnswers {
				o.Gap = max(o.Gap, now.Sub(last))
			}
			last = now
			if faulted.IsZero() && len(finished) > 0 {
				faulted, answers = <-finished, steadyAnswers
			}
			o.Recovered = !faulted.IsZero() && answers >= 2*steadyAnswers
			return o.Recovered || !faulted.IsZero() && faultErr != nil
		},
	}.Run(ctx)
	if answers < steadyAnswers {
		return o, errors.Join(err, errors.New("the flow did not run even before the fault"))
	}
	if faulted.IsZero() {
		<-finished
	}
	if !o.Recovered {
		o.Gap = max(o.Gap, time.Since(last))
	}
	for _, e := range echoes {
		if e.RTT == 0 && (!o.Recovered || e.Sent.Add(outageInterval).Before(last)) {
			o.Lost++
		}
	}
	return o, errors.Join(err, faultErr)
}
