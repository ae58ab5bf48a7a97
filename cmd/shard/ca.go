package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/daemon"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

func init() { register(caCommand) }

func caCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ca",
		Short: "Certify nodes, so that none can speak as another",
		Long: `An authority signs certificates that bind an ID and a name to a node's public
key. Nothing that is copied between machines is secret, and nothing expires.`,
		Example: `  shard ca init                                               # once
  sudo shard ca show > alice.pub                              # on the laptop
  shard ca sign alice.pub --id 7 --name alice > alice.cert    # at the authority
  sudo shard run --interface wlan0 --ca ca.pub --cert alice.cert`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(caInitCommand(), caShowCommand(), caSignCommand(), caRevokeCommand())
	return cmd
}

func caDirFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("dir", "shar-ca", "the authority's `directory`")
}

func caInitCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init", Short: "Make a new authority", Example: "  shard ca init --dir ~/shar-ca", Args: asInUse}
	dir := caDirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := ca.Init(*dir); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "Made an authority. Give every node %s, and keep the rest private.\n", printable(filepath.Join(*dir, ca.PublicFile)))
		return err
	}
	return cmd
}

func caSignCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sign KEY",
		Short:   "Print a certificate for a node",
		Long:    "Print a certificate for a node. KEY is what 'shard ca show' printed there, or a\nfile that holds it.",
		Example: "  shard ca sign alice.pub --id 7 --name alice > alice.cert",
		Args:    asInUse,
	}
	dir := caDirFlag(cmd)
	idText := cmd.Flags().String("id", "", "the node's ID, a `number`")
	nameText := cmd.Flags().String("name", "", "the node's `name`")
	_ = cmd.MarkFlagRequired("id") // The flag exists.
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		id, idErr := shar.ParseID(*idText)
		name, nameErr := config.ParseName(*nameText)
		if err := errors.Join(idErr, nameErr); err != nil {
			return usageError(err)
		}
		a, err := ca.Open(*dir)
		if err != nil {
			return err
		}
		defer a.Close()
		certificate, err := a.Sign(args[0], id, name)
		if err == nil {
			_, err = io.WriteString(cmd.OutOrStdout(), certificate.Line())
		}
		return err
	}
	return cmd
}

func caShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show [PATH]",
		Short: "Print this node's public key, or describe a file or an authority",
		Long: `Alone, print this node's public key for 'shard ca sign', after making one if need
be. With a file, say what it holds. With an authority's directory, list the nodes
that it has certified.`,
		Example: "  sudo shard ca show > alice.pub\n  shard ca show alice.cert\n  shard ca show shar-ca",
		Args:    asInUse,
	}
	stateDir := cmd.Flags().String("state-dir", config.DefaultStateDir, "the `directory` that keeps this node's identity")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		out := cmd.OutOrStdout()
		if len(args) == 0 {
			node, err := identity.Open(*stateDir)
			if err == nil {
				_, err = io.WriteString(out, ca.KeyOf(node).Line())
			}
			return err
		}
		if info, err := os.Stat(args[0]); err == nil && info.IsDir() {
			return printIssued(out, args[0])
		}
		items, err := ca.Read(args[0])
		for _, item := range items {
			fmt.Fprintln(out, describeItem(item))
		}
		return err
	}
	return cmd
}

func describeItem(item ca.Item) string {
	switch item.Kind {
	case ca.Certificate:
		c, _ := authority.Parse(item.Data) // ca.Read has checked its form.
		return describeCertificate(c)
	case ca.Revocation:
		key, _ := authority.Revoked(item.Data) // Likewise.
		return "revocation of key " + ca.Fingerprint(key)
	case ca.PrivateKey:
		return "an authority's private key: keep it where it is"
	}
	return fmt.Sprintf("%s key %s", item.Kind, ca.Fingerprint(authority.Key(item.Data)))
}

func describeCertificate(c authority.Certificate) string {
	return fmt.Sprintf("certificate of node %s, key %s", nodeLabel(c.ID, c.Name), ca.Fingerprint(c.SigningKey))
}

func printIssued(out io.Writer, dir string) error {
	a, err := ca.Open(dir)
	if err != nil {
		return err
	}
	defer a.Close()
	issued, err := a.Issued()
	if err == nil && len(issued) == 0 {
		fmt.Fprintln(out, "no node has been certified yet")
	}
	for _, c := range issued {
		line := describeCertificate(c.Certificate)
		if c.Revoked {
			line += ", revoked"
		}
		fmt.Fprintln(out, line)
	}
	return err
}

func caRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke NODE|FILE",
		Short: "Shut a node out of the mesh, for good",
		Long: `Revoke the certificate of NODE, given by its ID, name or file, and hand the
revocation to the daemon on this machine, which spreads it.

If the authority's machine is not in the mesh, copy the file 'revocations' from
its directory to any node, and give that FILE there. That needs no key.`,
		Example: "  sudo shard ca revoke alice\n  sudo shard ca revoke ./revocations",
		Args:    asInUse,
	}
	dir := caDirFlag(cmd)
	var client control.Client
	socketFlag(cmd, &client)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		list, err := ca.ReadKind(path, ca.Revocation)
		if err != nil && filepath.Base(path) != ca.RevocationsFile {
			list, err = revokeNode(cmd.OutOrStdout(), *dir, args[0])
			path = filepath.Join(*dir, ca.RevocationsFile)
		}
		if err != nil {
			return err
		}
		for some := range slices.Chunk(list, daemon.RevocationsPerRequest) {
			if _, err := client.Change(cmd.Context(), daemon.ActionRevoke, some); errors.Is(err, control.ErrNoDaemon) {
				return fmt.Errorf("the mesh has not been told, because no daemon runs here: copy %s to any node, and give it to 'shard ca revoke' there", path)
			} else if err != nil {
				return fmt.Errorf("the daemon did not take %s: %w", path, err)
			}
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), "The daemon has been told, and tells the mesh.")
		return err
	}
	return cmd
}

func revokeNode(out io.Writer, dir, node string) ([][]byte, error) {
	a, err := ca.Open(dir)
	if err != nil {
		return nil, err
	}
	defer a.Close()
	c, list, err := a.Revoke(node)
	if err == nil {
		fmt.Fprintf(out, "Revoked the %s.\n", describeCertificate(c))
	}
	return list, err
}
