package sim

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/shar-mesh/shar/internal/text/bitrate"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/scenario"
	"github.com/shar-mesh/shar/testbed/internal/world"
)

const maxDelay, maxCPU = time.Minute, time.Second

// chooseMedium fills in the links and the machines, from the options or else the script.
func chooseMedium(cfg *world.Config, opts Options, s *scenario.Script) error {
	cfg.Mbps, cfg.Delay = cmp.Or(opts.Mbps, s.Mbps), cmp.Or(opts.Delay, s.Delay)
	radio, queueName := opts.Radio || s.Radio, cmp.Or(opts.Queue, s.Queue)
	looks, names := strings.ToLower(cmp.Or(opts.LooksLike, s.LooksLike)), strings.ToLower(cmp.Or(opts.Names, s.Names))
	cfg.Host = world.Host{
		LooksLikeCable: looks == "cable", NoDriverStats: opts.NoDriverStats || s.NoDriverStats, Names: world.Names(names),
		CPU: engine.CPU{PerEvent: cmp.Or(opts.CPU, s.CPU), Cores: cmp.Or(opts.Cores, s.Cores)},
	}
	if cfg.Mbps != 0 {
		if _, err := bitrate.Parse(fmt.Sprint(cfg.Mbps)); err != nil {
			return err
		}
	}
	queue, err := engine.ParseQueue(queueName)
	switch cpu := cfg.Host.CPU; {
	case err != nil:
		return err
	case cfg.Delay < 0 || cfg.Delay > maxDelay:
		return fmt.Errorf("the delay is %v: give one from 0 to %v", cfg.Delay, maxDelay)
	case looks != "" && looks != "wifi" && looks != "cable":
		return fmt.Errorf("a radio cannot look like %q: use wifi or cable", looks)
	case !radio && (queueName != "" || looks != ""):
		return errors.New("a queue and a look are a radio's: add --radio, or radio to the scenario")
	case names != "" && names != "none" && cfg.Host.Names != world.UniqueNames && cfg.Host.Names != world.SameName:
		return fmt.Errorf("names cannot be %q: use none, unique or same", names)
	case cpu.PerEvent < 0 || cpu.PerEvent > maxCPU:
		return fmt.Errorf("the processor time of an event is %v: give one from 0 to %v, such as 100us", cpu.PerEvent, maxCPU)
	case cpu.Cores < 0:
		return fmt.Errorf("there cannot be %d cores: give a number above 0", cpu.Cores)
	case cpu.Cores > 0 && cpu.PerEvent == 0:
		return errors.New("cores limit nothing while events take no time: add --cpu 100us, or cpu 100us to the scenario")
	case radio:
		cfg.Radio = engine.NewRadio(cfg.Mbps, cfg.Delay, queue)
	}
	return nil
}
