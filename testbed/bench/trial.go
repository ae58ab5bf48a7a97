package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/radio"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

// This file holds the traffic of each case.

const (
	// congestion is what most laptops have. BBR would hide queues and loss.
	congestion = "cubic"
	// caseWarmUp lets queues fill.
	caseWarmUp = 1500 * time.Millisecond
	// Pings beside a load take about 3% of the air, and may wait in a full queue.
	besidePace, besideWait = 50 * time.Millisecond, 3 * time.Second
	// Bulk UDP is three times what the slow link carries.
	bulkSize, bulkPace = 1000, 8 * time.Millisecond / (3 * slowMbps)
	smallSize          = 64
	lostForGood        = 0.1
)

// trial is one run of a case with one daemon. Traffic starts from node 1.
type trial struct {
	*run
	daemon daemon
	m      *mesh
	row    string
	number int
}

func (t trial) note(suffix string, sample float64) { t.record(t.row+suffix, t.daemon, sample) }

func (t trial) last() shar.ID { return shar.ID(len(t.m.address)) }

func (t trial) flow(from, to shar.ID) traffic.Flow {
	return traffic.Flow{Sender: t.m.host(from), Receiver: t.m.host(to), To: t.m.address[to], WarmUp: caseWarmUp, Window: t.Traffic}
}

// take first has every node reach both ends, so that no lookup falls in the measure.
func (t trial) take(ctx context.Context, c trafficCase) error {
	for from := range t.m.address {
		for _, to := range []shar.ID{1, t.last()} {
			if from == to {
				continue
			}
			if err := t.m.reach(ctx, from, to, probeInterval); err != nil {
				return err
			}
		}
	}
	start := time.Now()
	if err := c.measure(t, ctx); err != nil || !c.options.Radio {
		return err
	}
	_, err := t.m.airtime(time.Since(start))
	return err
}

// after runs a step beside the caller, once a time has passed. It returns the wait for it.
func after(ctx context.Context, d time.Duration, step func() error) (wait func() error) {
	var g errgroup.Group
	g.Go(func() error {
		if err := traffic.Sleep(ctx, d); err != nil {
			return err
		}
		return step()
	})
	return g.Wait
}

// pingBeside pings a node throughout the window of a load.
func (t trial) pingBeside(ctx context.Context, to shar.ID, load func() (traffic.Arrival, error)) error {
	pinged := after(ctx, caseWarmUp, func() error {
		count := int(t.Traffic / besidePace)
		times, err := ping(ctx, t.m, to, count, besidePace, besideWait)
		if err == nil {
			t.note("", median(times))
			t.note("-p95", times[(len(times)-1)*95/100])
			t.note("-lost", 100*float64(count-len(times))/float64(count))
		}
		return err
	})
	a, err := load()
	if err == nil {
		t.note("-goodput", a.BitsPerSecond/1e6)
	}
	return errors.Join(err, pinged())
}

func (t trial) pingBesideTCP(ctx context.Context) error {
	return t.pingBeside(ctx, t.last(), func() (traffic.Arrival, error) { return t.flow(1, t.last()).TCP(ctx, congestion) })
}

func (t trial) slowNeighbour(ctx context.Context) error {
	const fast, slow = 3, 4
	return t.pingBeside(ctx, fast, func() (traffic.Arrival, error) { return t.flow(1, slow).UDP(ctx, bulkSize, bulkPace) })
}

// lossyHops lets TCP connect first, which through the kernel might take minutes.
func (t trial) lossyHops(ctx context.Context) error {
	impaired := after(ctx, caseWarmUp/5, func() (err error) {
		fault := lab.Fault{FinalLoss: lostForGood}
		for id := shar.ID(1); id < t.last(); id++ {
			err = errors.Join(err, t.m.Impair(id, id+1, fault), t.m.Impair(id+1, id, fault))
		}
		return err
	})
	return errors.Join(t.pingBesideTCP(ctx), impaired())
}

// pingAirtime takes off what the mesh uses at rest, just before and just after.
func pingAirtime(perSecond int) func(trial, context.Context) error {
	return func(t trial, ctx context.Context) error {
		pace := time.Second / time.Duration(perSecond)
		count := int(2 * t.Traffic / pace)
		var air [4]lab.Airtime // while the start dies down, before, with the pings, and after
		for i := range air {
			start, length := time.Now(), t.Traffic
			if i == 2 {
				length *= 2
				times, err := ping(ctx, t.m, t.last(), count, pace, pace)
				if err != nil {
					return err
				} else if len(times) < count*9/10 {
					return fmt.Errorf("only %d of %d pings were answered", len(times), count)
				}
			}
			err := traffic.Sleep(ctx, length-time.Since(start))
			if err == nil {
				air[i], err = t.m.airtime(time.Since(start))
			}
			if err != nil {
				return err
			}
		}
		t.note("", 1000*(air[2].All-(air[1].All+air[3].All)/2)*air[2].WindowS/float64(count))
		return nil
	}
}

func (t trial) fourFlows(ctx context.Context) error {
	senders := []shar.ID{1, 3, 4, 5}
	rates := make([]float64, len(senders))
	var flows errgroup.Group
	for i, from := range senders {
		flows.Go(func() error {
			a, err := t.flow(from, t.last()).TCP(ctx, congestion)
			rates[i] = a.BitsPerSecond / 1e6
			return err
		})
	}
	if err := flows.Wait(); err != nil {
		return err
	}
	if slices.Max(rates) == 0 {
		return errors.New("no flow carried anything")
	}
	t.note("", slices.Min(rates)/slices.Max(rates))
	t.note("-goodput", mean(rates)*float64(len(rates)))
	return nil
}

func (t trial) goodput(ctx context.Context) error {
	a, err := t.flow(1, 2).TCP(ctx, congestion)
	if err == nil {
		t.note("", a.BitsPerSecond/1e6)
	}
	return err
}

// loseRadio cuts each radio in turn from run to run, as a daemon may favour one.
func (t trial) loseRadio(ctx context.Context) error {
	cut := after(ctx, caseWarmUp+t.Traffic/3, func() error {
		return t.m.Silence(2, []string{radio.Interface, radio.Second}[t.number%2], true)
	})
	a, err := t.flow(1, 2).TCP(ctx, congestion)
	if err = errors.Join(err, cut()); err == nil {
		t.note("", a.Pause.Seconds())
	}
	return err
}

func (t trial) smallPackets(ctx context.Context) error {
	a, err := t.flow(1, 2).UDP(ctx, smallSize, 0)
	if err == nil {
		t.note("", a.BitsPerSecond/8/smallSize)
	}
	return err
}
