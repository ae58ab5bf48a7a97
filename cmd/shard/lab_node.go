//go:build !lean

package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/lab"
)

// labAction gets the nodes that the command line starts with, and the rest of it.
type labAction func(cmd *cobra.Command, l *lab.Lab, ids []shar.ID, rest []string) error

func labNodeCommands(name *string) []*cobra.Command {
	command := func(use, short, example string, act labAction) *cobra.Command {
		nodes := strings.Count(use, "NODE")
		return &cobra.Command{
			Use: use, Short: short, Example: "  sudo shard lab " + example, Args: asInUse,
			RunE: func(cmd *cobra.Command, args []string) error {
				l, err := lab.Open(*name)
				if err != nil {
					return err
				}
				ids := make([]shar.ID, nodes)
				for i := range ids {
					if ids[i], err = l.Find(args[i]); err != nil {
						return err
					}
				}
				return act(cmd, l, ids, args[nodes:])
			},
		}
	}
	run := command("exec NODE COMMAND...", "Run a program in a node's network",
		"exec 1 ping 10.192.0.2\n  sudo shard lab exec 1 shard routes", labExec)
	run.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 1 && args[1] != "--" && strings.HasPrefix(args[1], "-") {
			return fmt.Errorf("%q is not a program: put the lab's flags before the node", args[1])
		}
		return asInUse(cmd, args)
	}
	run.Flags().SetInterspersed(false)
	return []*cobra.Command{
		run,
		command("cut NODE NODE", "Silence a link, with no loss of carrier", "cut 1 2",
			func(_ *cobra.Command, l *lab.Lab, ids []shar.ID, _ []string) error { return l.Cut(ids[0], ids[1]) }),
		command("heal NODE NODE", "Restore a link that was cut", "heal 1 2",
			func(_ *cobra.Command, l *lab.Lab, ids []shar.ID, _ []string) error { return l.Heal(ids[0], ids[1]) }),
		command("stall NODE DURATION", "Take a node's radio off the air for a time, while frames wait", "stall 4 400ms", labStall),
		command("kill NODE", "End a node's daemon, with no goodbye", "kill 4",
			func(_ *cobra.Command, l *lab.Lab, ids []shar.ID, _ []string) error { return l.Kill(ids[0]) }),
		command("start NODE", "Bring back a node that was killed", "start 4",
			func(cmd *cobra.Command, l *lab.Lab, ids []shar.ID, _ []string) error {
				return l.Start(cmd.Context(), ids[0])
			}),
		command("log NODE", "Print the log of a node's daemon", "log 4", labLog),
	}
}

func labStall(_ *cobra.Command, l *lab.Lab, ids []shar.ID, args []string) error {
	d, err := time.ParseDuration(args[0])
	if err != nil {
		return usageError(fmt.Errorf("%q is not a duration: write it like 400ms or 2s", args[0]))
	}
	return l.Stall(ids[0], d)
}

func labLog(cmd *cobra.Command, l *lab.Lab, ids []shar.ID, _ []string) error {
	log, err := l.Log(ids[0])
	if err == nil {
		_, err = io.WriteString(cmd.OutOrStdout(), log)
	}
	return err
}

// labExec ends with the program's exit code.
func labExec(cmd *cobra.Command, l *lab.Lab, ids []shar.ID, args []string) error {
	if args[0] == "--" {
		if args = args[1:]; len(args) == 0 {
			return usageError(errors.New("nothing follows --: name the program to run"))
		}
	}
	code, err := l.Run(cmd.Context(), ids[0], args, cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr())
	if err == nil && code != 0 {
		return exitError{code: code}
	}
	return err
}
