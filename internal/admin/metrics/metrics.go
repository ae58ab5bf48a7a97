// Package metrics writes a daemon's state in Prometheus's text format.
//
// It writes the format itself. The samples are a few dozen numbers that the
// daemon already keeps, and a client library would cost memory in every daemon,
// scraped or not. No label holds text from another node, and the number of series
// grows only with the links.
package metrics

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/tally"
)

// Route is the one request that Handler answers.
const Route = "GET /metrics"

// Source is the part of a daemon that is scraped.
type Source interface {
	Status(ctx context.Context) (control.Status, error)
	Neighbors(ctx context.Context) ([]control.Neighbor, error)
}

// Handler serves the source's metrics.
func Handler(source Source) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc(Route, func(w http.ResponseWriter, r *http.Request) {
		status, err := source.Status(r.Context())
		var neighbors []control.Neighbor
		if err == nil {
			neighbors, err = source.Neighbors(r.Context())
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		var text bytes.Buffer
		Write(&text, status, neighbors)
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = text.WriteTo(w) // The scraper has gone.
	})
	return mux
}

// Write writes every series, those at zero too, so that a rate sees a first drop.
func Write(w io.Writer, s control.Status, neighbors []control.Neighbor) {
	c := s.Counters
	describe(w, "build_info", "Always 1. The label is the daemon's version.")
	labelled(w, "build_info", "version", s.Version, 1)
	for _, m := range []struct {
		name, help string
		value      float64
	}{
		{"node_id", "This node's ID.", float64(s.ID)},
		{"uptime_seconds", "Time since the daemon started.", s.UptimeS},
		{"warnings", "Warnings that 'shard status' shows now.", float64(len(s.Warnings))},
		{"routes", "Routes to clusters and nodes.", float64(s.Routes)},
		{"fragments", "Path fragments held.", float64(s.Fragments)},
		{"records", "Location records held.", float64(s.Records)},
		{"sessions", "End-to-end sessions.", float64(s.Sessions)},
		{"goroutines", "Goroutines in the daemon.", float64(s.Goroutines)},
		{"packets_sent_total", "Packets sent from this node.", float64(c.PacketsSent)},
		{"packets_received_total", "Packets delivered to this node.", float64(c.PacketsReceived)},
		{"packets_forwarded_total", "Packets relayed for others.", float64(c.PacketsForwarded)},
		{"control_messages_sent_total", "Routing and location messages sent.", float64(c.ControlMessagesSent)},
		{"control_sent_bytes_total", "UDP payload sent, other than hellos and data.", float64(c.ControlBytesSent)},
		{"hellos_sent_total", "Hellos sent.", float64(c.HellosSent)},
		{"hello_sent_bytes_total", "UDP payload of the hellos sent.", float64(c.HelloBytesSent)},
		{"hellos_heard_total", "Hellos heard.", float64(c.HellosHeard)},
		{"links_opened_total", "Links opened.", float64(c.LinksOpened)},
		{"links_closed_total", "Links closed.", float64(c.LinksClosed)},
	} {
		describe(w, m.name, m.help)
		fmt.Fprintf(w, "shar_%s %s\n", m.name, strconv.FormatFloat(m.value, 'f', -1, 64))
	}

	inState := map[control.State]uint64{}
	for _, n := range neighbors {
		inState[n.State]++
	}
	describe(w, "neighbors", "Nodes heard directly, by the state of the link.")
	for _, state := range []control.State{control.StateUp, control.StateDoubt, control.StateOneWay, control.StateHeard, control.StateRefused} {
		labelled(w, "neighbors", "state", string(state), inState[state])
	}
	writeLinks(w, neighbors)
	describe(w, "drops_total", "Packets and messages dropped, by cause.")
	for counter := range tally.Count {
		if cause := counter.Cause(); cause != "" {
			labelled(w, "drops_total", "cause", cause, c.Drops[cause])
		}
	}
}

// writeLinks has a series for each node that a link is up to, by its ID.
func writeLinks(w io.Writer, neighbors []control.Neighbor) {
	for _, m := range []struct {
		name, help string
		of         func(*control.Neighbor) float64
	}{
		{"link_rate_bytes_per_second", "What the link carried when it was last kept busy.", func(n *control.Neighbor) (rate float64) {
			for _, p := range n.Paths {
				if p.InUse {
					rate += p.RateMbps * 1e6 / 8
				}
			}
			return math.Round(rate)
		}},
		{"link_queue_delay_seconds", "How long data now waits for the link.", func(n *control.Neighbor) float64 { return n.QueueMs / 1000 }},
		{"link_resends_total", "Packets sent over the link again.", func(n *control.Neighbor) float64 { return float64(n.Resends) }},
	} {
		describe(w, m.name, m.help)
		written := map[shar.ID]bool{} // two lives may bear one ID
		for i := range neighbors {
			if n := &neighbors[i]; n.State == control.StateUp && !written[n.ID] {
				written[n.ID] = true
				fmt.Fprintf(w, "shar_%s{node=\"%d\"} %s\n", m.name, n.ID, strconv.FormatFloat(m.of(n), 'f', -1, 64))
			}
		}
	}
}

func describe(w io.Writer, name, help string) {
	kind := "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(w, "# HELP shar_%s %s\n# TYPE shar_%[1]s %[3]s\n", name, help, kind)
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func labelled(w io.Writer, name, label, text string, value uint64) {
	fmt.Fprintf(w, "shar_%s{%s=\"%s\"} %d\n", name, label, escaper.Replace(text), value)
}
