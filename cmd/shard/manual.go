package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/version"
)

func init() { register(manualCommand) }

// manualCommand is for packaging, and so is hidden and not promised.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual",
		Short:   "Print the manual page",
		Example: "  shard manual | man -l -",
		Hidden:  true,
		Args:    asInUse,
		Run:     func(cmd *cobra.Command, _ []string) { printManual(cmd.OutOrStdout(), newRoot()) },
	}
}

// visit calls f for each command below parent that users are told of.
func visit(parent *cobra.Command, f func(*cobra.Command)) {
	for _, cmd := range parent.Commands() {
		if !cmd.Hidden {
			f(cmd)
			visit(cmd, f)
		}
	}
}

func printManual(w io.Writer, root *cobra.Command) {
	escape := strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "\n.", "\n\\&.").Replace
	entry := func(term, text string) { fmt.Fprintf(w, ".TP\n\\fB%s\\fR\n%s\n", escape(term), escape(text)) }
	example := func(cmd *cobra.Command) { fmt.Fprintf(w, ".PP\n.EX\n%s\n.EE\n", escape(cmd.Example)) }

	fmt.Fprintf(w, ".TH SHARD 8 \"\" \"shard %s\" SHAR\n.nh\n.ad l\n.SH NAME\nshard \\- %s\n.SH SYNOPSIS\n", version.String(), escape(root.Short))
	example(root)
	fmt.Fprintln(w, ".SH COMMANDS")
	visit(root, func(cmd *cobra.Command) {
		fmt.Fprintf(w, ".SS %s\n%s.\n", escape(cmd.UseLine()), escape(cmd.Short))
		if cmd.Long != "" {
			fmt.Fprintf(w, ".PP\n%s\n", escape(cmd.Long))
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			value, usage := pflag.UnquoteUsage(flag)
			term := strings.TrimSpace("--" + flag.Name + " " + value)
			if flag.Shorthand != "" {
				term = "-" + flag.Shorthand + ", " + term
			}
			switch flag.DefValue {
			case "", "0", "0s", "false", "[]":
			default:
				usage += " (default: " + flag.DefValue + ")"
			}
			entry(term, usage)
		})
		example(cmd)
	})
	fmt.Fprintln(w, ".SH FILES")
	entry("/etc/shar/shard.toml", "The options of the systemd service, shard.service. Each key is a flag of 'shard run'.")
	entry(config.DefaultStateDir, "The node's identity, which its ID may follow from.")
	entry(control.DefaultSocket, "The control socket.")
	fmt.Fprintln(w, ".SH ENVIRONMENT")
	entry(config.KeyVariable, "The mesh key, in place of --key-file.")
	entry("SHARD_SOCKET", "The default of --socket.")
	fmt.Fprintf(w, ".SH EXIT STATUS\n0 on success, %d if the command failed, and %d if the command line was wrong. ping exits as ping(8) does.\n", exitFailure, exitUsage)
}
