//go:build !lean

package main

import (
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/admin/meshmap"
	"github.com/shar-mesh/shar/internal/admin/web"
	"github.com/shar-mesh/shar/testbed/lab"
)

func init() { register(mapCommand) }

func mapCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "map",
		Short:   "Serve a live map of what this node knows",
		Long:    "Serve a page that draws this node's neighbors, clusters and routes, until interrupted.",
		Example: "  shard map\n  shard map --listen 127.0.0.1:0",
	}
	var client control.Client
	socketFlag(cmd, &client)
	return servingMap(cmd, func() (http.Handler, error) {
		_, err := client.Status(cmd.Context())
		return meshmap.Handler(meshmap.Daemon{Client: client}), err
	})
}

func labMapCommand(name *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "map",
		Short: "Serve a live map of the whole lab",
		Long: `Serve a page that draws the lab, colored by cluster, until interrupted.
Pick two nodes to see the path between them. Cuts and repairs show as they happen.`,
		Example: "  sudo shard lab up geo:100 --fanout 8 && sudo shard lab map",
	}
	return servingMap(cmd, func() (http.Handler, error) {
		l, err := lab.Open(*name)
		if err != nil {
			return nil, err
		}
		return l.Map(), nil
	})
}

// servingMap completes a command that serves the page that open returns.
func servingMap(cmd *cobra.Command, open func() (http.Handler, error)) *cobra.Command {
	address := cmd.Flags().String("listen", "127.0.0.1:8348", "serve the page at this `host:port`; port 0 takes a free one")
	cmd.Args = asInUse
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := web.CheckAddress("--listen", *address); err != nil {
			return usageError(err)
		}
		page, err := open()
		if err != nil {
			return err
		}
		listener, err := web.Listen("--listen", *address)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "http://%s/\n", listener.Addr())
		return web.Serve(cmd.Context(), listener, web.OwnHostOnly(*address, page))
	}
	return cmd
}
