// Package config holds the daemon's options: the flags of `shard run`, and the
// TOML file that sets the same flags by the same names.
package config

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/addr"
	"github.com/shar-mesh/shar/internal/control"
	"github.com/shar-mesh/shar/internal/directory"
	"github.com/shar-mesh/shar/internal/identity"
	"github.com/shar-mesh/shar/internal/underlay"
	"github.com/shar-mesh/shar/internal/wire"
)

// KeyVariable is the environment variable that may hold the mesh key.
const KeyVariable = "SHARD_KEY"

// DefaultStateDir keeps a node's identity unless the options say otherwise.
const DefaultStateDir = "/var/lib/shar"

const maxDeviceName = 15

var errNoLinks = errors.New("say where the other nodes are: --interface or --adhoc for those in range, --peer to call one, or --accept-peers to wait for calls")

var errNoTrust = errors.New("choose who may join: --open for anyone in range, --key-file (or " + KeyVariable + ") with a key from 'shard keygen', or --ca and --cert")

// Config is the daemon's options.
type Config struct {
	Interfaces []string
	ID         shar.ID // 0 when it is to be derived
	Name       string
	Mesh       string
	Fanout     int
	Open       bool
	KeyFile    string
	CA, Cert   string
	StateDir   string
	Socket     string
	Port       int
	Device     string
	MTU        int
	Offload    bool
	LogLevel   string
	LogFormat  string
	Metrics    string
	File       string
	Check      bool

	// AcceptPeers lets any node link with this one through interfaces that were not named.
	AcceptPeers bool
	Services

	// Load works these out from the text below.
	Peers  []underlay.Peer
	Plan   addr.Plan
	Radios []control.Radio

	peers                  []string
	radio                  radioFlags
	ipv4Prefix, ipv6Prefix string
}

// New adds the daemon's flags to a set, and returns the Config that they fill.
func New(flags *pflag.FlagSet) *Config {
	c := &Config{Fanout: shar.DefaultFanout, Port: underlay.DefaultPort, MTU: wire.MTU, LogLevel: "info", LogFormat: "text"}
	flags.StringArrayVar(&c.Interfaces, "interface", nil, "find neighbors on this interface: a `name`, or a pattern such as 'wl*' (repeatable)")
	flags.StringArrayVar(&c.peers, "peer", nil, "link to the node at `host:port` across any IP network (repeatable)")
	flags.Var((*idValue)(&c.ID), "id", "this node's ID (default: derived from its key)")
	flags.StringVar(&c.Name, "name", "", "a `name` that others can use for this node (default: from the host name)")
	flags.StringVar(&c.Mesh, "mesh", "shar", "the mesh's `name`, the same on every node")
	flags.Var(number{&c.Fanout, 2, 1 << 16}, "fanout", "expected cluster size, the same on every node")
	flags.BoolVar(&c.Open, "open", false, "let anyone in range join")
	flags.StringVar(&c.KeyFile, "key-file", "", "admit holders of a key or passphrase in this `file` (or set "+KeyVariable+")")
	flags.StringVar(&c.CA, "ca", "", "admit nodes certified by the authority whose public key is in this `file`")
	flags.StringVar(&c.Cert, "cert", "", "this node's certificate `file`, which sets its ID and name")
	flags.StringVar(&c.StateDir, "state-dir", DefaultStateDir, "the `directory` that keeps this node's identity")
	flags.StringVar(&c.Socket, "socket", control.SocketFromEnvironment(), "`path` of the control socket (or set SHARD_SOCKET)")
	flags.Var(number{&c.Port, 1, 1<<16 - 1}, "port", "UDP port, the same on every node of a link")
	flags.StringVar(&c.Device, "device", "shar0", "the TUN device's `name`")
	flags.Var(number{&c.MTU, 1280, 9000}, "mtu", "the TUN device's MTU")
	flags.StringVar(&c.ipv4Prefix, "ipv4-prefix", addr.DefaultIPv4, "the mesh's IPv4 `prefix`, the same on every node")
	flags.StringVar(&c.ipv6Prefix, "ipv6-prefix", addr.DefaultIPv6, "the mesh's IPv6 `prefix`, the same on every node")
	flags.BoolVar(&c.Offload, "offload", true, "use the kernel's segmentation offloads where it has them")
	flags.Var(choice{&c.LogLevel, []string{"debug", "info", "warn", "error"}}, "log-level", "the least severe messages to log")
	flags.Var(choice{&c.LogFormat, []string{"text", "json"}}, "log-format", "how to write the log")
	flags.StringVar(&c.Metrics, "metrics", "", "serve Prometheus metrics at this `host:port`")
	flags.StringVar(&c.File, "config", "", "read options from this TOML `file`, whose keys are these flags' names; flags win")
	flags.BoolVar(&c.Check, "check", false, "check the options and the key, and exit without starting")
	flags.BoolVar(&c.AcceptPeers, "accept-peers", false, "let any node link to this one with --peer, on any interface")
	c.radio.add(flags)
	c.addServices(flags)

	Mark(flags, IsPath, "key-file", "ca", "cert", "state-dir", "socket")
	Mark(flags, ChoosesTrust, "open", "key-file", "ca", "cert")
	Mark(flags, NotInFile, "config", "check")
	return c
}

// Load completes the Config once the flags are parsed: it reads the file, if
// one was named, and checks the whole. It changes nothing on the host.
func (c *Config) Load(flags *pflag.FlagSet) error {
	if c.File != "" {
		if err := applyFile(flags, c.File); err != nil {
			return err
		}
	}
	var err error
	if c.Plan, err = addr.Parse(c.ipv4Prefix, c.ipv6Prefix); err != nil {
		return err
	}
	for _, check := range []func() error{c.checkRadios, c.checkLinks, c.checkNames, c.checkMetrics, c.checkServices, c.checkTrust, c.checkReach} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (c *Config) checkReach() error {
	if len(c.Interfaces)+len(c.Peers) == 0 && !c.AcceptPeers {
		return errNoLinks
	}
	return nil
}

func (c *Config) checkLinks() error {
	for _, name := range c.Interfaces {
		if strings.ContainsAny(name, ", \t") {
			return fmt.Errorf("--interface %q is not one name: repeat the flag, or write a list in the config file", name)
		}
	}
	c.Peers = nil
	for _, text := range c.peers {
		peer, err := underlay.ParsePeer(text, uint16(c.Port))
		if err != nil {
			return err
		}
		c.Peers = append(c.Peers, peer)
	}
	return underlay.CheckPatterns(c.Interfaces, c.Device)
}

func (c *Config) checkNames() (err error) {
	if c.Name, err = ParseName(c.Name); err != nil {
		return err
	}
	invisible := func(r rune) bool { return !unicode.IsPrint(r) }
	switch {
	case c.Mesh == "" || len(c.Mesh) > wire.MaxMeshName || !utf8.ValidString(c.Mesh) || strings.ContainsFunc(c.Mesh, invisible) || strings.TrimSpace(c.Mesh) != c.Mesh:
		return fmt.Errorf("--mesh %q cannot be used: write 1 to %d bytes of printable text, with no space at either end", c.Mesh, wire.MaxMeshName)
	case c.Device == "" || len(c.Device) > maxDeviceName || strings.ContainsAny(c.Device, "/:% ") || strings.ContainsFunc(c.Device, invisible):
		return fmt.Errorf("--device %q cannot name an interface: write 1 to %d characters, such as shar0", c.Device, maxDeviceName)
	case c.StateDir == "" || c.Socket == "":
		return errors.New("--state-dir and --socket cannot be empty: give a path, or leave them out")
	}
	return nil
}

// ParseName reads a node's name, which may be empty.
func ParseName(text string) (string, error) {
	name := strings.ToLower(text)
	if name != "" && !directory.IsLabel(name) {
		return "", fmt.Errorf("--name %q cannot be used: write up to %d of a-z, digits and inner hyphens, with at least one letter", name, directory.MaxLabel)
	}
	return name, nil
}

func (c *Config) checkTrust() error {
	inEnvironment := os.Getenv(KeyVariable) != ""
	switch {
	case (c.CA == "") != (c.Cert == ""):
		return errors.New("--ca and --cert go together: see 'shard ca --help'")
	case c.Open && c.CA != "":
		return errors.New("--open and --ca contradict each other: keep one")
	case c.Open && c.KeyFile != "":
		return errors.New("--open and --key-file contradict each other: keep one")
	case c.Open && inEnvironment:
		return errors.New("--open contradicts the key in " + KeyVariable + ": drop the flag, or unset the variable")
	case !c.Open && c.KeyFile == "" && c.CA == "" && !inEnvironment:
		return errNoTrust
	}
	return nil
}

// Keys reads the mesh keys anew: from the key file, or else the environment. The
// first is used to send. An open mesh has none, and one with an authority needs none.
func (c *Config) Keys() ([]identity.Key, error) {
	switch {
	case c.Open, c.KeyFile == "" && os.Getenv(KeyVariable) == "":
		return nil, nil
	case c.KeyFile != "":
		return identity.ReadKeyFile(c.KeyFile, c.Mesh)
	}
	key, err := identity.ParseKey(os.Getenv(KeyVariable), c.Mesh)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", KeyVariable, err)
	}
	return []identity.Key{key}, nil
}

// Logger writes to w at the chosen level, in the chosen format. Both formats
// quote text that holds control characters.
func (c *Config) Logger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // The flag admits only valid levels.
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}
