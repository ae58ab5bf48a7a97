package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
)

func init() { register(pingCommand) }

// The exit codes of ping(8).
const (
	pingNoReply = 1
	pingError   = 2
)

// seconds is a flag that takes "0.2", as ping(8) does, or "200ms".
type seconds time.Duration

func (s *seconds) String() string { return time.Duration(*s).String() }
func (s *seconds) Type() string   { return "seconds" }

func (s *seconds) Set(text string) error {
	if _, err := strconv.ParseFloat(text, 64); err == nil {
		text += "s"
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return errors.New("give a time above zero, such as 0.2 or 200ms")
	}
	*s = seconds(d)
	return nil
}

type pingReport struct {
	Node      string         `json:"node"`
	Sent      int            `json:"sent"`
	Received  int            `json:"received"`
	RTTMsMin  float64        `json:"rtt_ms_min"`
	RTTMsMean float64        `json:"rtt_ms_mean"`
	RTTMsMax  float64        `json:"rtt_ms_max"`
	Probes    []control.Echo `json:"probes"`
}

type pinger struct {
	*query
	count          uint
	interval, wait seconds
}

func pingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ping NODE",
		Short: "Send probes to a node, and time the answers",
		Long: `Send probes to a node through the mesh, one at a time, until interrupted or
until --count have been sent. NODE is an ID, a mesh address or a name.

As with ping(8), the exit status is 0 if any probe was answered, 1 if none was,
and 2 on any other error. With --json, one report is printed at the end.`,
		Example: "  shard ping 42\n  shard ping -c 3 -i 0.2 10.192.0.42",
		Args:    oneNode,
	}
	p := pinger{query: newQuery(cmd), interval: seconds(time.Second), wait: seconds(4 * time.Second)}
	cmd.Flags().UintVarP(&p.count, "count", "c", 0, "stop after this many probes")
	cmd.Flags().VarP(&p.interval, "interval", "i", "time from one probe to the next")
	cmd.Flags().VarP(&p.wait, "timeout", "W", "time to wait for each answer, at most a minute")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		report, err := p.probe(cmd.Context(), cmd.OutOrStdout(), args[0])
		if err == nil {
			err = p.summarize(cmd.OutOrStdout(), report)
		}
		switch {
		case err != nil:
			return exitError{code: pingError, err: err}
		case report.Received == 0:
			return exitError{code: pingNoReply}
		}
		return nil
	}
	return cmd
}

func (p *pinger) probe(ctx context.Context, w io.Writer, node string) (pingReport, error) {
	report := pingReport{Node: node, Probes: []control.Echo{}}
	tick := time.NewTicker(time.Duration(p.interval))
	defer tick.Stop()
	for {
		echo, err := p.client.Ping(ctx, node, time.Duration(p.wait))
		if ctx.Err() != nil {
			return report, nil
		}
		if err != nil {
			return report, err
		}
		report.count(echo)
		switch {
		case p.json:
			report.Probes = append(report.Probes, echo)
		case echo.Reached:
			fmt.Fprintf(w, "reply from %d: seq=%d hops=%d time=%.2f ms\n", echo.ID, report.Sent, echo.Hops, echo.RTTMs)
		default:
			fmt.Fprintf(w, "no reply from %s: seq=%d %s\n", printable(node), report.Sent, printable(echo.Reason))
		}
		if uint(report.Sent) == p.count {
			return report, nil
		}
		select {
		case <-tick.C:
		case <-ctx.Done():
			return report, nil
		}
	}
}

func (r *pingReport) count(echo control.Echo) {
	r.Sent++
	if !echo.Reached {
		return
	}
	if r.Received++; r.Received == 1 || echo.RTTMs < r.RTTMsMin {
		r.RTTMsMin = echo.RTTMs
	}
	r.RTTMsMax = max(r.RTTMsMax, echo.RTTMs)
	r.RTTMsMean += (echo.RTTMs - r.RTTMsMean) / float64(r.Received)
}

func (p *pinger) summarize(w io.Writer, r pingReport) error {
	if p.json {
		return printJSON(w, r)
	}
	line := fmt.Sprintf("%d sent, %d received, %d%% lost", r.Sent, r.Received, 100*(r.Sent-r.Received)/max(r.Sent, 1))
	if r.Received > 0 {
		line += fmt.Sprintf(", rtt min/avg/max %.2f/%.2f/%.2f ms", r.RTTMsMin, r.RTTMsMean, r.RTTMsMax)
	}
	_, err := fmt.Fprintln(w, line)
	return err
}
