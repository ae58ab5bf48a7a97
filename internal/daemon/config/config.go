// Package config holds the daemon's options: the flags of `shard run`, and the
// TOML file that sets the same flags by the same names.
package config

import (
	"errors"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/node"
)

// DefaultStateDir keeps a node's identity unless the options say otherwise.
const DefaultStateDir = "/var/lib/shar"

const maxDeviceName = 15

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
	// Bond has data use all the good paths to a neighbour at once.
	Bond bool
	Services
	GuestOptions
	UserspaceOptions

	// Load works these out from the text below.
	Peers  []underlay.Peer
	Plan   addr.Plan
	Radios []control.Radio
	Take   bool // from NetworkManager

	peers                  []string
	radio                  radioFlags
	ipv4Prefix, ipv6Prefix string
}

// New adds the daemon's flags to a set, and returns the Config that they fill.
func New(flags *pflag.FlagSet) *Config {
	c := &Config{Fanout: shar.DefaultFanout, Port: underlay.DefaultPort, MTU: wire.MTU, LogLevel: "info", LogFormat: "text"}
	flags.StringArrayVar(&c.Interfaces, "interface", nil, "find neighbors on this interface: a `name`, or a pattern such as 'wl*' (repeatable)")
	flags.StringArrayVar(&c.peers, "peer", nil, "link to the node at `host[:port]` across any IP network (repeatable)")
	flags.Var((*idValue)(&c.ID), "id", "this node's ID (default: derived from its key)")
	flags.StringVar(&c.Name, "name", "", "a `name` that others can use for this node (default: from the host name)")
	flags.StringVar(&c.Mesh, "mesh", node.DefaultMesh, "the mesh's `name`, the same on every node")
	flags.Var(number{&c.Fanout, node.MinFanout, node.MaxFanout}, "fanout", "expected cluster size, the same on every node")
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
	flags.BoolVar(&c.Check, "check", false, "check the options, keys and certificate, and exit without starting")
	flags.BoolVar(&c.AcceptPeers, "accept-peers", false, "let any node link to this one with --peer, on any interface")
	flags.BoolVar(&c.Bond, "bond", false, "send data over all the good paths to a neighbor at once, such as two radios")
	c.addRadio(flags)
	c.addServices(flags)
	c.addGuests(flags)
	c.addUserspace(flags)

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
	err := c.chooseUserPaths(flags)
	if err != nil {
		return err
	}
	if c.Plan, err = addr.Parse(c.ipv4Prefix, c.ipv6Prefix); err != nil {
		return err
	}
	for _, check := range []func() error{c.checkBuild, c.checkRadios, c.checkLinks, c.checkNames, c.checkPaths, c.checkMetrics, c.checkServices, c.checkGuests, c.checkUserspace, c.checkTrust, c.checkReach} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

// LoadPartial is Load for a command that only looks: neither the links nor the
// trust need be chosen.
func (c *Config) LoadPartial(flags *pflag.FlagSet) error {
	if err := c.Load(flags); err != nil && !errors.Is(err, errNoTrust) && !errors.Is(err, errNoLinks) {
		return err
	}
	return nil
}

func (c *Config) checkPaths() error {
	if c.StateDir == "" || c.Socket == "" {
		return errors.New("--state-dir and --socket cannot be empty: give a path, or leave them out")
	}
	return control.CheckPath(c.Socket)
}
