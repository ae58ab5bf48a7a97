package sim

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/testbed/internal/rival"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

// Protocols lists the values of Options.Protocol. The first is the default.
func Protocols() []string { return []string{"shar", "batman", "hwmp", "m-hwmp", "hsr"} }

// chooseProtocol fills in what the stations run.
func chooseProtocol(cfg *world.Config, opts Options, eager bool) error {
	hwmp := rival.HWMPConfig{Attempts: 1}
	if cfg.Radio != nil {
		hwmp.Attempts = cfg.Radio.Attempts
	}
	var ok bool
	roots := map[string]rival.RootMode{"rann": rival.RootRANN, "preq": rival.RootPREQ, "none": rival.RootNone}
	if hwmp.Root, ok = roots[cmp.Or(opts.HWMPRoot, "rann")]; !ok {
		return fmt.Errorf("HWMP has no root mode %q: use rann, preq or none", opts.HWMPRoot)
	}
	cfg.Periodic = true
	switch opts.Protocol {
	case "", "shar":
		cipher := new(world.Ciphers).For
		if opts.NoCipher {
			cipher = world.NoCipher
		}
		cfg.Protocol, cfg.Periodic = world.SHAR(cfg.Fanout, func(_ int, c *station.Config) { c.Eager, c.Cipher = eager, cipher }), false
	case "batman":
		cfg.Protocol = rival.BATMAN
	case "hwmp":
		cfg.Protocol = rival.HWMP(hwmp)
	case "m-hwmp":
		cfg.Protocol = rival.HWMP(rival.HWMPConfig{MultiRoot: true, Attempts: hwmp.Attempts})
	case "hsr":
		cfg.Protocol = rival.HSR
	default:
		return fmt.Errorf("there is no protocol %q: use %s", opts.Protocol, strings.Join(Protocols(), ", "))
	}
	if opts.Changes && cfg.Periodic {
		return fmt.Errorf("%s never falls quiet, so one change has no cost of its own: measure flows instead", opts.Protocol)
	}
	return nil
}
