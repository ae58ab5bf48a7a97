package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon/config"
)

// query holds the flags of every command that asks a running daemon.
type query struct {
	client control.Client
	json   bool
}

func newQuery(cmd *cobra.Command) *query {
	q := new(query)
	socketFlag(cmd, &q.client)
	cmd.Flags().BoolVar(&q.json, "json", false, "print JSON")
	return q
}

func socketFlag(cmd *cobra.Command, client *control.Client) {
	cmd.Flags().StringVar(&client.Socket, "socket", control.SocketFromEnvironment(), "`path` of the daemon's control socket (or set SHARD_SOCKET)")
}

// findOwnDaemon has a command ask the user's own daemon, if one runs and no socket was named.
func findOwnDaemon(cmd *cobra.Command) {
	flag := cmd.Flags().Lookup("socket")
	if flag == nil || flag.Changed || cmd.Name() == "run" || os.Getenv(control.SocketVariable) != "" {
		return
	}
	for _, path := range config.UserSockets() {
		if (control.Client{Socket: path}).Listening(cmd.Context()) {
			_ = flag.Value.Set(path) // Any text is a valid value.
			return
		}
	}
}

// oneNode accepts exactly one NODE argument.
func oneNode(cmd *cobra.Command, args []string) error {
	if len(args) != 1 || args[0] == "" {
		return fmt.Errorf("%s needs one node: its ID, mesh address or name", cmd.Name())
	}
	return nil
}

// nodeLabel writes "42" or "42 (alice)".
func nodeLabel(id shar.ID, name string) string {
	if name == "" {
		return id.String()
	}
	return fmt.Sprintf("%d (%s)", id, printable(name))
}

func joinIDs(ids []shar.ID) string { return strings.Trim(fmt.Sprint(ids), "[]") }
