package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/shar-mesh/shar/internal/daemon"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/host/privilege"
)

func init() { register(runCommand) }

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the daemon, in the foreground",
		Long: `Join a mesh, and carry IP packets between it and this host through a TUN device.
Node 42 is 10.192.0.42 and fd53:4841:5200::2a. It needs root, or CAP_NET_ADMIN.

With --userspace it needs neither, and keeps its state and socket among the user's
own files. Programs then enter the mesh by --socks or 'shard nc', and the mesh
reaches only the services named with --expose.

Choose who may join: --open, a mesh key, or an authority (see 'shard ca').
SIGHUP reads the key file again. SIGINT and SIGTERM stop the daemon.`,
		Example: `  sudo shard run --adhoc wlan0 --open
  sudo shard run --interface wlan0 --id 1 --open
  sudo shard run --interface 'wl*' --peer hub.example.org --key-file mesh.key
  shard run --userspace --peer hub.example.org --key-file mesh.key --socks 127.0.0.1:1080`,
		Args: asInUse,
	}
	cfg := config.New(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := cfg.Load(cmd.Flags()); err != nil {
			return usageError(suggestUserspace(cfg, err))
		}
		if cfg.Check {
			read, err := daemon.Check(cfg)
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(append(read, "the options are valid"), "\n"))
			}
			return err
		}
		if !cfg.Userspace && !privilege.Held() {
			return errors.New("no privilege to make a TUN device: run with sudo, or add --userspace, which needs none")
		}
		// The daemon outlives whatever reads its log.
		signal.Ignore(syscall.SIGPIPE)
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		defer signal.Stop(hangups)

		out := daemon.NewLogWriter(cmd.ErrOrStderr())
		defer out.Close()
		d, err := daemon.Open(cfg, cfg.Logger(out))
		if err != nil {
			return err
		}
		d.Run(cmd.Context(), hangups)
		return nil
	}
	return cmd
}

// suggestUserspace adds the flag to the first error that a user without root sees.
func suggestUserspace(cfg *config.Config, err error) error {
	if cfg.Userspace || cfg.Check || privilege.Held() || strings.Contains(err.Error(), "--userspace") {
		return err
	}
	return fmt.Errorf("%w; and to run without root, add --userspace", err)
}
