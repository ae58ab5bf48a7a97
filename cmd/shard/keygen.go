package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/keystore/identity"
)

func init() { register(keygenCommand) }

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Print a new mesh key",
		Long: `Print a new random mesh key. Give the same key to every node, in a file that
only its owner can read, or in the SHARD_KEY environment variable.`,
		Example: `  (umask 077; shard keygen > mesh.key)
  sudo shard run --interface wlan0 --key-file mesh.key`,
		Args: asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), identity.GenerateKey())
			return err
		},
	}
}
