// Package doctor finds out why a node cannot see its neighbours, with or without
// a running daemon. It changes nothing, and sends nothing but the probe requests
// of a Wi-Fi scan.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/node"
)

// DefaultWait outlasts the longest gap between two hellos of an idle node.
const DefaultWait = 18 * time.Second

// Level is how much a finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Fault   Level = "fault"
)

// Finding is the outcome of one check. Its JSON keys and the names of the checks
// are promised. Its text may quote other nodes.
type Finding struct {
	Check  string `json:"check"`
	Level  Level  `json:"level"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy"` // empty when the level is OK
}

// Report is all that was found, in the order in which to mend it.
type Report struct {
	Faults   int       `json:"faults"`
	Findings []Finding `json:"findings"`
}

// Options say what to examine.
type Options struct {
	// Config is what the daemon would be started with. A running daemon's own
	// options take its place.
	Config *config.Config
	// Wait bounds the time spent listening for hellos. With 0 none is.
	Wait time.Duration
	// Listening is called before that begins.
	Listening func()
}

type exam struct {
	Options
	Report
	client  control.Client
	daemon  *control.Status // nil if none runs
	revoked bool
	mesh    string
	where   control.Underlay
}

// Run makes every check that applies. It fails only if the context ends.
func Run(ctx context.Context, o Options) (Report, error) {
	e := &exam{Options: o, client: control.Client{Socket: o.Config.Socket}, mesh: o.Config.Mesh, where: o.Config.Underlay()}
	neighbors := e.checkDaemon(ctx)
	e.checkPrivilege()
	if e.where.Device != "" { // With --userspace there is none.
		e.checkDevice()
	}
	usable := e.checkInterfaces()
	switch {
	case e.revoked:
		return e.Report, ctx.Err() // Nobody answers it, and no firewall is to blame.
	case e.daemon != nil:
		neighbors = e.listenBeside(ctx, usable, neighbors)
	default:
		neighbors = e.listenAlone(ctx, usable)
	}
	e.checkNeighbors(neighbors)
	for _, in := range usable {
		if !heardOn(neighbors, in.Name, control.StateUp, control.StateRefused) && ctx.Err() == nil {
			e.checkNearby(in.Name)
		}
	}
	return e.Report, ctx.Err()
}

func (e *exam) add(level Level, check, remedy, format string, args ...any) {
	e.Findings = append(e.Findings, Finding{Check: check, Level: level, Detail: fmt.Sprintf(format, args...), Remedy: remedy})
	if level == Fault {
		e.Faults++
	}
}

func (e *exam) ok(check, format string, args ...any) { e.add(OK, check, "", format, args...) }

func (e *exam) checkDaemon(ctx context.Context) (neighbors []control.Neighbor) {
	status, err := e.client.Status(ctx)
	if err == nil {
		neighbors, err = e.client.Neighbors(ctx)
	}
	switch {
	case errors.Is(err, control.ErrNoDaemon):
		e.add(Warning, "daemon", "start it with 'sudo shard run', or name its socket with --socket", "no daemon is running")
		return nil
	case err != nil:
		e.add(Fault, "daemon", "read its log, and start it again", "the daemon cannot be asked: %v", err)
		return nil
	}
	e.daemon, e.mesh, e.where = &status, status.Mesh, status.Underlay
	e.ok("daemon", "node %d runs version %s in the mesh %+q, with fanout %d and trust %q", status.ID, status.Version, status.Mesh, status.Fanout, status.Trust)
	for _, warning := range status.Warnings {
		switch {
		case warning == node.RevokedWarning:
			e.revoked = true
			e.addSentence(Fault, "certificate", "", warning)
		case warning == node.AloneWarning, strings.Contains(warning, "cannot be linked with"): // Later checks say more.
		default:
			level, check := classify(warning)
			e.addSentence(level, check, "", warning)
		}
	}
	return neighbors
}

// failures are the daemon's warnings that say that it cannot do what it was asked,
// with the check that each belongs to.
var failures = map[string]string{
	"gateway": `^(the uplink \S+|the advertised networks) \S+ not shared|^\S+ is advertised, but|^the gateway may not work|^no gateway is in use`,
	"peer":    `^peer \S+ does not answer|^cannot resolve peer|^the(re is no)? route to peer`,
	"dns":     `^outside names`,
	"guests":  `^guests are not served|^the hotspot is down`,
}

func classify(warning string) (level Level, check string) {
	for check, pattern := range failures {
		if regexp.MustCompile(pattern).MatchString(warning) {
			return Fault, check
		}
	}
	return Warning, "daemon"
}

// heardOn reports whether any path on an interface is in one of the states.
func heardOn(neighbors []control.Neighbor, name string, states ...control.State) bool {
	return slices.ContainsFunc(neighbors, func(n control.Neighbor) bool {
		return slices.ContainsFunc(n.Paths, func(p control.Path) bool { return p.Interface == name && slices.Contains(states, p.State) })
	})
}
