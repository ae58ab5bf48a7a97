// Command shard is the SHAR mesh daemon, and the tools that go with it.
//
// This package holds flags and printing, nothing else. Each command lives in a
// file of its own, whose init function calls register.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/version"
)

// Exit codes. Only ping departs from them, to follow ping(8).
const (
	exitFailure = 1 // the command ran and failed
	exitUsage   = 2 // the command line was wrong
)

var commands []func() *cobra.Command

// register adds a top-level command. It takes a constructor so that every
// execution, and so every test, starts with fresh flags.
func register(build func() *cobra.Command) { commands = append(commands, build) }

// exitError chooses the exit code. With a nil err nothing is printed: the
// command has already said what went wrong.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string {
	if e.err == nil {
		return fmt.Sprintf("exit status %d", e.code)
	}
	return e.err.Error()
}

func (e exitError) Unwrap() error { return e.err }

func main() {
	// The first signal cancels the command's context so that it can clean up.
	// A second one ends the process at once.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// execute runs one command line and returns its exit code.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	// Cobra takes its wording of --version only as a template, for which the linker
	// would keep every exported method of the program.
	if len(args) == 1 && (args[0] == "--version" || args[0] == "-v") {
		args = []string{"version"}
	}
	root := newRoot()
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra would read os.Args.
	root.SetOut(stdout)
	root.SetErr(stderr)

	// Whatever fails before this hook is a mistake on the command line.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		findOwnDaemon(cmd)
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	code, line := exitFailure, strings.Join(strings.Fields(err.Error()), " ")
	var exit exitError
	switch {
	case errors.As(err, &exit):
		if code = exit.code; exit.err == nil {
			return code
		}
	case !started:
		code = exitUsage
		line += fmt.Sprintf(" (see '%s --help')", cmd.CommandPath())
	}
	_, _ = fmt.Fprintln(stderr, "shard:", printable(line))
	return code
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "shard",
		Short: "A mesh daemon: reach any node by its ID, with no access point",
		Example: `  shard demo
  sudo shard run --interface wlan0 --id 1 --open
  shard ping 2`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(explainFlag)
	for _, build := range commands {
		root.AddCommand(build())
	}
	return root
}
