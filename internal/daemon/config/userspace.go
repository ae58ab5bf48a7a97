package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/admin/control"
)

// UserspaceOptions are those of a daemon that has no device.
type UserspaceOptions struct {
	Userspace bool
	SOCKS     string
	Exposed   []Exposure

	expose []string
}

// Exposure offers a TCP service on a port of the node's mesh addresses.
type Exposure struct {
	Port   uint16
	Target string // HOST:PORT
}

func (u *UserspaceOptions) addUserspace(flags *pflag.FlagSet) {
	flags.BoolVar(&u.Userspace, "userspace", false, "run with no root and no device: see --socks, --expose and 'shard nc'")
	flags.StringVar(&u.SOCKS, "socks", "", "with --userspace, serve a SOCKS5 proxy into the mesh at this `host:port`")
	flags.StringArrayVar(&u.expose, "expose", nil, "with --userspace, pass TCP from a mesh port to a local service: `port:host:port` (repeatable)")
}

// UserStateDir is the state directory of the user's own daemon, or "" if the user has no home.
func UserStateDir() string {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "shar")
	}
	if home := os.Getenv("HOME"); filepath.IsAbs(home) {
		return filepath.Join(home, ".local", "state", "shar")
	}
	return ""
}

// UserSockets lists where the user's own daemon may listen. A new one takes the first.
func UserSockets() (paths []string) {
	if dir := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(dir) {
		paths = append(paths, filepath.Join(dir, "shar", "shard.sock"))
	}
	if dir := UserStateDir(); dir != "" {
		paths = append(paths, filepath.Join(dir, "shard.sock"))
	}
	return paths
}

// chooseUserPaths moves the paths that were left to their defaults to the user's own.
func (c *Config) chooseUserPaths(flags *pflag.FlagSet) error {
	if !c.Userspace {
		return nil
	}
	if !flags.Changed("state-dir") {
		c.StateDir = UserStateDir()
	}
	if !flags.Changed("socket") {
		c.Socket = cmp.Or(append([]string{os.Getenv(control.SocketVariable)}, UserSockets()...)...)
	}
	if UserStateDir() == "" && (c.StateDir == "" || c.Socket == "") {
		return errors.New("--userspace keeps its files below $HOME, which is not set: set it, or give --state-dir and --socket")
	}
	return nil
}

func (c *Config) checkUserspace() error {
	switch {
	case !c.Userspace && (c.SOCKS != "" || len(c.expose) > 0):
		return errors.New("--socks and --expose take the place of a device: add --userspace, or leave them out and use the mesh addresses")
	case c.Userspace && len(c.Radios) > 0:
		return errors.New("--adhoc changes a Wi-Fi card, and --userspace changes nothing on the host: set the card up, and name it with --interface")
	case c.Userspace && (len(c.Advertise) > 0 || c.AcceptRoutes || c.Gateway != "" || c.UseGateway):
		return errors.New("--advertise, --accept-routes, --gateway and --use-gateway need a device: leave them out, or leave --userspace out")
	case c.SOCKS != "" && !isHostPort(c.SOCKS):
		return fmt.Errorf("--socks %q is not HOST:PORT: write it like 127.0.0.1:1080", c.SOCKS)
	}
	c.Exposed = nil
	for _, text := range c.expose {
		first, target, _ := strings.Cut(text, ":")
		e := Exposure{parsePort(first), target}
		if e.Port == 0 || !isHostPort(target) {
			return fmt.Errorf("--expose %q is not PORT:HOST:PORT: write it like 80:127.0.0.1:8080, with the mesh port first", text)
		}
		if slices.ContainsFunc(c.Exposed, func(other Exposure) bool { return other.Port == e.Port }) {
			return fmt.Errorf("--expose names the mesh port %d twice: keep one", e.Port)
		}
		c.Exposed = append(c.Exposed, e)
	}
	return nil
}

func isHostPort(text string) bool {
	host, port, err := net.SplitHostPort(text)
	return err == nil && host != "" && parsePort(port) != 0
}

// parsePort returns 0 for what is not a port.
func parsePort(text string) uint16 {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
}
