package main

import (
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/admin/netjson"
)

func init() { register(routesCommand) }

func routesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "routes",
		Short: "List this node's routes",
		Long: `List this node's routes. A route leads to one subcluster of a cluster that the
node belongs to, so the list stays short however large the mesh is. At level 0
a subcluster is a single node.`,
		Example: "  shard routes\n  shard routes --clusters",
		Args:    asInUse,
	}
	q := newQuery(cmd)
	asNetJSON := cmd.Flags().Bool("netjson", false, "print NetJSON NetworkRoutes")
	clusters := cmd.Flags().Bool("clusters", false, "list the clusters that this node belongs to instead")
	cmd.MarkFlagsMutuallyExclusive("json", "netjson")
	cmd.MarkFlagsMutuallyExclusive("clusters", "netjson")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *clusters {
			return showClusters(cmd, q)
		}
		return showRoutes(cmd, q, *asNetJSON)
	}
	return cmd
}

func showRoutes(cmd *cobra.Command, q *query, asNetJSON bool) error {
	routes, err := q.client.Routes(cmd.Context())
	if err != nil {
		return err
	}
	if q.json {
		return printJSON(cmd.OutOrStdout(), routes)
	}
	neighbors, err := q.client.Neighbors(cmd.Context())
	if err != nil {
		return err
	}
	if asNetJSON {
		status, err := q.client.Status(cmd.Context())
		if err != nil {
			return err
		}
		return printJSON(cmd.OutOrStdout(), netjson.NewRoutes(status, neighbors, routes))
	}
	names := map[shar.ID]string{}
	for _, n := range neighbors {
		names[n.ID] = n.Name
	}
	rows := [][]string{{"LEVEL", "CLUSTER", "SUBCLUSTER", "REPRESENTATIVE", "NEXT-HOP", "NEXT-NAME", "COST", "HOPS", "PATH"}}
	for _, r := range routes {
		rows = append(rows, []string{
			strconv.Itoa(r.Level), clusterLabel(r.Cluster), r.Subcluster.String(), r.Representative.String(),
			unlessZero("%d", r.NextHop), names[r.NextHop], strconv.FormatUint(r.Cost, 10), strconv.Itoa(r.Hops), pathLabel(r.Path),
		})
	}
	return printTable(cmd.OutOrStdout(), rows)
}

func showClusters(cmd *cobra.Command, q *query) error {
	clusters, err := q.client.Clusters(cmd.Context())
	if err != nil {
		return err
	}
	slices.SortStableFunc(clusters, func(a, b control.Cluster) int { return a.Level - b.Level })
	if q.json {
		return printJSON(cmd.OutOrStdout(), clusters)
	}
	rows := [][]string{{"LEVEL", "CLUSTER", "PRIMARY", "SUBCLUSTERS"}}
	for _, c := range clusters {
		rows = append(rows, []string{strconv.Itoa(c.Level), clusterLabel(c.Head), yesNo(c.Primary), joinIDs(c.Subclusters)})
	}
	return printTable(cmd.OutOrStdout(), rows)
}

// pathLabel writes each run of unknown nodes as dots.
func pathLabel(path []shar.ID) string {
	path = slices.CompactFunc(slices.Clone(path), func(a, b shar.ID) bool { return a == 0 && b == 0 })
	return strings.ReplaceAll(joinIDs(path), " 0 ", " ... ")
}

func clusterLabel(head shar.ID) string {
	if head == 0 {
		return "top"
	}
	return head.String()
}
