package sim

import (
	"slices"
	"time"

	"github.com/shar-mesh/shar/testbed/internal/world"
)

// Report is what a run measured. Times are virtual.
type Report struct {
	Protocol string `json:"protocol"`
	Seed     uint64 `json:"seed"`
	Fanout   int    `json:"fanout"`
	Nodes    int    `json:"nodes"`
	Links    int    `json:"links"`

	// ReadyS is the time from the cold start until sampled pairs had each had a packet
	// through. If they never did, Ready is false and it is the time allowed.
	ReadyS float64 `json:"ready_s"`
	Ready  bool    `json:"ready"`
	// ConvergedS is the time from the cold start to its last control message. For
	// the protocols that never fall quiet, it is the time until sampled pairs answer.
	ConvergedS float64 `json:"converged_s"`
	// Converged is false if that did not happen in the time allowed, if nothing linked,
	// or if Ready is.
	Converged bool `json:"converged"`
	ColdStart Work `json:"cold_start"`
	// OneStart says that ColdStart includes the lookups of the pairs that ReadyS is measured by.
	OneStart bool `json:"one_start,omitempty"`
	// NoCipher says that nothing was encrypted, and that Holdings leaves the expanded keys out.
	NoCipher bool `json:"no_cipher,omitempty"`
	// ControlAirtime is nil without Options.Radio.
	ControlAirtime *Airtime `json:"control_airtime,omitempty"`

	// Delivery is the share of Pairs whose one packet arrived. Each was resolved
	// by ID and forwarded hop by hop.
	Pairs    int     `json:"pairs"`
	Delivery float64 `json:"delivery"`
	// FirstPacketS is the median time that those packets took, lookup included.
	FirstPacketS float64 `json:"first_packet_s"`
	StretchMean  float64 `json:"stretch_mean"`
	StretchP99   float64 `json:"stretch_p99"`

	RoutesMean    float64 `json:"routes_mean"`
	RoutesMax     int     `json:"routes_max"`
	FragmentsMean float64 `json:"fragments_mean"`
	// RecordsMax is the most location records on one station, mirrors included.
	RecordsMax int `json:"records_max"`
	// Holdings is nil for the other protocols.
	Holdings *Holdings `json:"holdings,omitempty"`
	// IdleBytesPerNodeS is what a node sends, with Ethernet, IP and UDP headers.
	IdleBytesPerNodeS float64 `json:"idle_bytes_per_node_s"`

	// RepairS is the median gap in a flow after a silent cut, and WalkingDelivery the
	// share of packets delivered while all stations walk. They are nil unless asked
	// for and possible.
	RepairS         *float64 `json:"repair_s,omitempty"`
	WalkingDelivery *float64 `json:"walking_delivery,omitempty"`

	Changes []Change `json:"changes,omitempty"`
	// Interrupted says that the run was cut short, and what it had not yet
	// measured is 0.
	Interrupted bool `json:"interrupted,omitempty"`
}

// Airtime is the share of the time, from 0 to 1, for which control frames took the
// air around a station: the mean over stations, and the worst.
type Airtime struct {
	// The cold start lasts until Report.ConvergedS.
	ColdStartMean  float64 `json:"cold_start_mean"`
	ColdStartWorst float64 `json:"cold_start_worst"`
	RestMean       float64 `json:"rest_mean"`
	RestWorst      float64 `json:"rest_worst"`
}

// Work is the control work of the whole mesh, the location service apart.
type Work struct {
	Routing  Effort `json:"routing"`
	Location Effort `json:"location"`
	// Records counts the records that stations announced or withdrew.
	Records uint64 `json:"records"`
}

// Effort is the work of one part of the protocol.
type Effort struct {
	// A message counts once for each link that it crosses. Bytes leaves out the
	// link layer.
	Messages uint64 `json:"messages"`
	Bytes    uint64 `json:"bytes"`
	// Touched counts the stations that sent or received a message.
	Touched int `json:"touched"`
	// QuietS is the time from the first message to the last.
	QuietS float64 `json:"quiet_s"`
}

// Change is the cost of one kind of event. Each figure is the median of Samples.
type Change struct {
	Event   string `json:"event"`
	Samples int    `json:"samples"`
	Work
	// Worst has the highest of each figure.
	Worst Work `json:"worst"`
	// Flows ran through the event on paths that it spared, and LostS is the most
	// sending time for which one of them lost packets.
	Flows int     `json:"flows,omitempty"`
	LostS float64 `json:"lost_s"`
}

func workOf(c world.Cost) Work {
	effort := func(p world.Part) Effort { return Effort{p.Messages, p.Bytes, p.Touched, p.Span().Seconds()} }
	return Work{effort(c.Routing), effort(c.Location), c.Changes}
}

func (r *Report) setSizes(sizes []world.Sizes) {
	routes, fragments := 0, 0
	r.RoutesMax, r.RecordsMax = 0, 0
	for _, s := range sizes {
		routes, fragments = routes+s.Routes, fragments+s.Fragments
		r.RoutesMax, r.RecordsMax = max(r.RoutesMax, s.Routes), max(r.RecordsMax, s.Records)
	}
	n := float64(max(len(sizes), 1))
	r.RoutesMean, r.FragmentsMean = float64(routes)/n, float64(fragments)/n
}

func (r *Report) setSample(s world.Sample) {
	r.Pairs = len(s.Flows)
	r.Delivery = world.Outcome{Sent: len(s.Flows), Delivered: len(s.Flows) - len(s.Missed)}.Delivery()
	var took []time.Duration
	for _, f := range s.Flows {
		if p := f.Packets[0]; p.ArrivedAt != 0 {
			took = append(took, p.ArrivedAt-p.SentAt)
		}
	}
	if slices.Sort(took); len(took) > 0 {
		r.FirstPacketS = took[len(took)/2].Seconds()
	}
	if n := len(s.Stretch); n > 0 {
		r.StretchMean, r.StretchP99 = s.MeanStretch(), s.Stretch[(n*99+99)/100-1]
	}
}
