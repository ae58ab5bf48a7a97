package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
)

func init() { register(ncCommand) }

func ncCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "nc NODE PORT",
		Short: "Connect standard input and output to a TCP port of a node",
		Long: `Connect to a TCP port of NODE, given by its name, ID or mesh address, and copy
standard input and output until the other end closes. It goes through the
daemon if that runs with --userspace, and otherwise through the device.`,
		Example: "  shard nc bob.shar 80\n  ssh -o ProxyCommand='shard nc %h %p' bob.shar",
		Args:    asInUse,
	}
	var client control.Client
	socketFlag(cmd, &client)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		port, err := strconv.ParseUint(args[1], 10, 16)
		if err != nil || port == 0 {
			return usageError(fmt.Errorf("%q is not a port: use a number from 1 to 65535", args[1]))
		}
		conn, err := client.Connect(cmd.Context(), args[0], uint16(port))
		if err != nil {
			return err
		}
		defer conn.Close()
		defer context.AfterFunc(cmd.Context(), func() { conn.Close() })()
		go func() {
			// The other end's answer, or its error, decides the outcome.
			_, _ = io.Copy(conn, cmd.InOrStdin())
			_ = conn.CloseWrite()
		}()
		if _, err = io.Copy(cmd.OutOrStdout(), conn); errors.Is(err, net.ErrClosed) {
			return exitError{code: exitFailure} // It was interrupted.
		}
		return err
	}
	return cmd
}
