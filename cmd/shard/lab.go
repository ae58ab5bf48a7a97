//go:build !lean

package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/dev/labinit"
	"github.com/shar-mesh/shar/internal/text/bitrate"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

func init() { register(labCommand) }

func labCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run real daemons in network namespaces, containers or a Docker Swarm",
		Long: `Run real daemons on a topology. Each node has one interface, which only its
neighbors hear, as on a radio. A lab stays up until 'shard lab down'.
It needs Linux and root. A NODE is an ID, or a name from the topology file.`,
		Example: `  sudo shard lab up grid:4x4
  sudo shard lab exec 1 ping 10.192.0.16
  sudo shard lab cut 1 2
  sudo shard lab check
  sudo shard lab down`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	name := cmd.PersistentFlags().String("name", "default", "the lab to work on; several can run side by side")
	cmd.AddCommand(labUpCommand(name), labDownCommand(name), labListCommand(name), labCheckCommand(name), labAirCommand(name), labMapCommand(name))
	cmd.AddCommand(labExportCommand(), labInitCommand(), labAgentCommand(), labMediumCommand(name))
	cmd.AddCommand(labNodeCommands(name)...)
	return cmd
}

// labPlan holds what "up" and "export" share.
type labPlan struct {
	options lab.Options
	seed    uint64
	nodes   []string
}

func (p *labPlan) addTo(cmd *cobra.Command) {
	cmd.Flags().Uint64Var(&p.seed, "seed", 1, "seed for geo graphs, and for the IDs of named nodes")
	cmd.Flags().IntVar(&p.options.Fanout, "fanout", 0, "the daemons' fanout (default: their own)")
	cmd.Flags().StringArrayVar(&p.nodes, "node", nil, "give one node flags of its own, as `NODE=FLAGS`; repeatable")
	cmd.Args = asInUse
}

func (p *labPlan) load(cmd *cobra.Command, args []string) (*topology.Graph, error) {
	p.options.Args = args[1:]
	g, err := topology.Load(args[0], p.seed)
	if err != nil {
		return nil, err
	}
	fmt.Fprintln(cmd.ErrOrStderr(), g.Summary())
	if p.options.NodeArgs, err = nodeArgs(g, p.nodes); err != nil {
		return nil, usageError(err)
	}
	return g, nil
}

func labUpCommand(name *string) *cobra.Command {
	var plan labPlan
	cmd := &cobra.Command{
		Use:   "up TOPOLOGY [-- RUN-FLAGS...]",
		Short: "Build a lab and start its daemons",
		Long: `Build a lab and start its daemons. TOPOLOGY is a file, or line:N, ring:N,
grid:WxH, tree:N, clique:N or geo:N. Flags after -- go to every 'shard run'.`,
		Example: `  sudo shard lab up grid:7x7 --fanout 4
  sudo shard lab up clique:30 --radio --rate 6M
  sudo shard lab up line:3 --node '1=--gateway up0' --node 3=--use-gateway
  sudo shard lab up ring:8 --driver docker --name ring -- --mesh test
  sudo shard lab up geo:3000 --driver swarm`,
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := plan.load(cmd, args)
			if err != nil {
				return err
			}
			progress, finish := labProgress(cmd.ErrOrStderr())
			plan.options.Name, plan.options.Progress = *name, progress
			l, err := lab.Up(cmd.Context(), g, plan.options)
			finish()
			if err != nil {
				return err
			}
			printSpread(cmd.ErrOrStderr(), l)
			flag := ""
			if cmd.Flags().Changed("name") {
				flag = " --name " + l.Name()
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "The lab is up. Try 'shard lab check%s', and end with 'shard lab down%[1]s'.\n", flag)
			return err
		},
	}
	plan.addTo(cmd)
	cmd.Flags().StringVar(&plan.options.Driver, "driver", lab.Namespaces, "where nodes run: namespace, docker or swarm")
	cmd.Flags().StringArrayVar(&plan.options.Engines, "engine", nil, "on a swarm, reach a host's Docker engine at this `address`, to send it the image; repeatable (default ssh:// and the host's address)")
	cmd.Flags().Uint16Var(&plan.options.Port, "port", 0, "on a swarm, the TCP and UDP `port` that the hosts use (default: drawn from 20000 to 31999)")
	cmd.Flags().BoolVar(&plan.options.Lossless, "lossless", false, "ignore the loss that the topology gives its links")
	flags, o := cmd.Flags(), &plan.options
	flags.BoolVar(&o.Radio, "radio", false, "share the air, as the simulator's radio does; daemons start at once")
	flags.Var((*bitrate.Flag)(&o.RateMbps), "rate", "bit rate of links that have none of their own, such as 50kbit/s (default 24M with --radio, else unlimited)")
	flags.DurationVar(&o.Delay, "delay", 0, "one-way delay of links that have none of their own")
	flags.StringVar(&o.Queue, "queue", "", "how frames wait for the air: fq, as in mac80211, or fifo (default fq)")
	flags.StringVar(&o.LooksLike, "looks-like", "", "what daemons take the interface for: wifi or cable (default wifi with --radio)")
	flags.BoolVar(&o.AtOnce, "at-once", false, "start all daemons at the same moment, however many")
	return cmd
}

func labExportCommand() *cobra.Command {
	var plan labPlan
	cmd := &cobra.Command{
		Use:     "export TOPOLOGY [-- RUN-FLAGS...]",
		Short:   "Print a Compose file that runs a topology with Docker alone",
		Example: "  shard lab export ring:8 > compose.yaml",
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := plan.load(cmd, args)
			if err != nil {
				return err
			}
			return lab.WriteCompose(cmd.OutOrStdout(), g, plan.options)
		},
	}
	plan.addTo(cmd)
	return cmd
}

func labDownCommand(name *string) *cobra.Command {
	return &cobra.Command{
		Use:     "down",
		Short:   "Remove a lab, even a half-built one, and all that runs in it",
		Example: "  sudo shard lab down --name ring",
		Args:    asInUse,
		RunE:    func(*cobra.Command, []string) error { return lab.Down(*name) },
	}
}

func labInitCommand() *cobra.Command {
	return &cobra.Command{
		Use:                "init INTERFACE ARGS...",
		Short:              "Inside a container of the lab, wait for the interface and then run shard",
		Example:            "  shard lab init radio0 run --interface radio0 --open",
		Hidden:             true,
		DisableFlagParsing: true,
		Args:               cobra.MinimumNArgs(2),
		RunE:               func(cmd *cobra.Command, args []string) error { return labinit.Run(cmd.Context(), args[0], args[1:]) },
	}
}
