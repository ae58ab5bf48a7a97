package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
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
