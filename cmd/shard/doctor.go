package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/admin/doctor"
	"github.com/shar-mesh/shar/internal/daemon/config"
)

func init() { register(doctorCommand) }

// The doctor takes the flags of 'shard run' that describe a node, so that one word
// turns one command line into the other. Its help lists those that it examines.
var (
	notForDoctor = strings.Fields("check metrics log-level log-format")
	examined     = strings.Fields("adhoc take channel radio-mode interface mesh fanout open key-file ca cert port socket config")
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find out why this node cannot see another",
		Long: `Check privilege, the TUN device, the Wi-Fi card, addresses, the firewall, hellos
and neighbors, and give a remedy for each fault. It changes nothing, and exits
with 1 if it finds a fault.

With a daemon running, it checks that daemon. Without one, give it the options
that you would give 'shard run'; with none it checks every Wi-Fi card.`,
		Example: "  sudo shard doctor\n  sudo shard doctor --adhoc wlan0 --key-file mesh.key --json",
		Args:    asInUse,
	}
	// The daemon's options are a set of their own, so that any config file reads.
	flags, options := cmd.Flags(), pflag.NewFlagSet("run", pflag.ContinueOnError)
	o := doctor.Options{Config: config.New(options)}
	options.VisitAll(func(f *pflag.Flag) {
		if !slices.Contains(notForDoctor, f.Name) {
			f.Hidden = !slices.Contains(examined, f.Name)
			flags.AddFlag(f)
		}
	})
	flags.DurationVar(&o.Wait, "wait", doctor.DefaultWait, "listen for hellos for at most this long; an idle node sends one in 16s")
	asJSON := flags.Bool("json", false, "print JSON")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := o.Config.LoadPartial(options); err != nil {
			return usageError(err)
		}
		o.Listening = func() { cmd.PrintErrf("Listening for hellos, for up to %v.\n", o.Wait) }
		report, err := doctor.Run(cmd.Context(), o)
		switch {
		case err != nil:
		case *asJSON:
			err = printJSON(cmd.OutOrStdout(), report)
		default:
			err = printFindings(cmd.OutOrStdout(), report)
		}
		if err == nil && report.Faults > 0 {
			return exitError{code: exitFailure}
		}
		return err
	}
	return cmd
}

func printFindings(w io.Writer, report doctor.Report) error {
	var b strings.Builder
	for _, f := range report.Findings {
		level := string(f.Level)
		if f.Level == doctor.Fault {
			level = strings.ToUpper(level)
		}
		fmt.Fprintf(&b, "%-8s %-10s %s\n", level, printable(f.Check), printable(f.Detail))
		if f.Remedy != "" {
			fmt.Fprintf(&b, "%19s -> %s\n", "", printable(f.Remedy))
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}
