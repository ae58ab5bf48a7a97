package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/daemon/config"
)

// asInUse checks the number of arguments against the command's usage line, in
// which [WORD] may be left out, WORD... may repeat, and [-- WORD...] follows "--".
func asInUse(cmd *cobra.Command, args []string) error {
	use, _, passesOn := strings.Cut(cmd.Use, " [--")
	if dash := cmd.ArgsLenAtDash(); passesOn && dash >= 0 {
		args = args[:dash]
	}
	words := strings.Fields(use)[1:]
	line := cmd.Parent().CommandPath() + " " + cmd.Use
	switch n := len(args); {
	case n < len(words) && !strings.HasPrefix(words[n], "["):
		return fmt.Errorf("%s is missing: write '%s'", strings.TrimSuffix(words[n], "..."), line)
	case n <= len(words) || strings.HasSuffix(use, "..."):
		return nil
	case len(words) > 0:
		return fmt.Errorf("%q is one argument too many: write '%s'", args[len(words)], line)
	case cmd.Flags().Changed("use-gateway"):
		return fmt.Errorf("%q belongs to no flag: to name a gateway, write --use-gateway=%[1]s", args[0])
	}
	return fmt.Errorf("%q belongs to no flag, and %s takes only flags", args[0], cmd.Name())
}

// explainFlag rewords a flag's refusal of its value.
func explainFlag(_ *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return fmt.Errorf("--%s cannot be %q: %w", bad.GetFlag().Name, bad.GetValue(), config.Plainly(bad.Unwrap()))
	}
	return err
}

// usageError marks an error as the command line's, when it is found after parsing.
func usageError(err error) error { return exitError{code: exitUsage, err: err} }
