package sharnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strings"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/host/underlay"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/keystore/trust"
	"github.com/shar-mesh/shar/internal/node"
	"github.com/shar-mesh/shar/internal/service/directory"
)

// Options describe a node. Each means what the flag of `shard run` with its name does.
// Choose who may join (Open, Key, KeyFile, or CA and Cert), and where the others are
// (Interfaces, Peers or AcceptPeers). The rest is optional.
type Options struct {
	// Name lets others reach this node as NAME.shar.
	Name string
	// ID is derived from the node's key if it is 0.
	ID shar.ID
	// StateDir keeps the node's key, and so its ID. Without it nothing is written, and
	// each start makes a new key.
	StateDir string

	// Open lets anyone who can reach the node join.
	Open bool
	// Key is a mesh key from `shard keygen`, or a passphrase. KeyFile names a file of them.
	Key, KeyFile string
	// CA and Cert name the files of an authority's public key and of this node's
	// certificate, which sets ID and Name. StateDir must hold the key that was certified.
	CA, Cert string

	// Interfaces are names or patterns of the interfaces to find neighbours on.
	// Each needs an IPv6 link-local address or an IPv4 address.
	Interfaces []string
	// Peers are nodes to link with across any IP network, as HOST or HOST:PORT.
	// A HOST alone has Port, or 5348 if that is 0.
	Peers []string
	// AcceptPeers lets any node name this one as its peer.
	AcceptPeers bool
	// Port is the UDP port on the host. If it is 0, a node with Interfaces or
	// AcceptPeers takes 5348, where others look for it, and any other a free port.
	Port int

	// These must be the same on every node. Zero values give the daemon's defaults.
	Mesh                   string
	Fanout                 int
	IPv4Prefix, IPv6Prefix string

	// Logger is told of links and of warnings, such as a neighbour with another key.
	// It must not block. With none, the node is silent.
	Logger *slog.Logger
}

func (o *Options) port() uint16 {
	if o.Port == 0 && (len(o.Interfaces) > 0 || o.AcceptPeers) {
		return underlay.DefaultPort
	}
	return uint16(o.Port)
}

// load checks the options, and reads the files that they name.
func (o *Options) load() (opts node.Options, t *trust.Trust, err error) {
	opts = node.Options{
		Mesh: cmp.Or(o.Mesh, node.DefaultMesh), Fanout: cmp.Or(o.Fanout, shar.DefaultFanout),
		AcceptPeers: o.AcceptPeers, OwnStack: true, StateDir: o.StateDir, Log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
	}
	if err = cmp.Or(o.checkTrust(), o.checkLinks(), node.CheckMesh(opts.Mesh)); err != nil {
		return opts, nil, err
	}
	if opts.Fanout < node.MinFanout || opts.Fanout > node.MaxFanout {
		return opts, nil, fmt.Errorf("a Fanout of %d is out of range: use %d to %d", o.Fanout, node.MinFanout, node.MaxFanout)
	}
	if opts.Name, err = directory.ParseLabel("Name", o.Name); err != nil {
		return opts, nil, err
	}
	if opts.Plan, err = addr.Parse(cmp.Or(o.IPv4Prefix, addr.DefaultIPv4), cmp.Or(o.IPv6Prefix, addr.DefaultIPv6)); err != nil {
		return opts, nil, err
	}
	for _, text := range o.Peers {
		peer, err := underlay.ParsePeer(text, uint16(cmp.Or(o.Port, underlay.DefaultPort)))
		if err != nil {
			return opts, nil, err
		}
		opts.Peers = append(opts.Peers, peer)
	}
	t, err = o.loadTrust(&opts)
	return opts, t, err
}

func (o *Options) checkTrust() error {
	keyed := o.Key != "" || o.KeyFile != ""
	switch {
	case (o.CA == "") != (o.Cert == ""):
		return errors.New("CA and Cert go together: set both")
	case o.CA != "" && o.StateDir == "":
		return errors.New("a certificate is for the key in a state directory: set StateDir")
	case o.Key != "" && o.KeyFile != "":
		return errors.New("both Key and KeyFile are set: keep one")
	case o.Open && (keyed || o.CA != ""):
		return errors.New("an Open mesh has no key and no authority: keep one of them")
	case !o.Open && !keyed && o.CA == "":
		return errors.New("choose who may join: set Open for anyone, Key or KeyFile with a key from 'shard keygen', or CA and Cert")
	}
	return nil
}

func (o *Options) checkLinks() error {
	switch {
	case o.Port < 0 || o.Port > math.MaxUint16:
		return fmt.Errorf("there is no Port %d: use 1 to %d, or leave it out", o.Port, math.MaxUint16)
	case len(o.Interfaces)+len(o.Peers) == 0 && !o.AcceptPeers:
		return errors.New("say where the other nodes are: set Interfaces for those in range, Peers to call one, or AcceptPeers to wait for calls")
	}
	return nil
}

// loadTrust fills in the node's identity and what admits it to the mesh.
func (o *Options) loadTrust(opts *node.Options) (t *trust.Trust, err error) {
	source := trust.Source{CA: o.CA, Cert: o.Cert, StateDir: o.StateDir, ID: o.ID, Name: opts.Name}
	if o.KeyFile != "" {
		source.Keys, err = identity.ReadKeyFile(o.KeyFile, opts.Mesh)
	} else if o.Key != "" {
		source.Keys = make([]identity.Key, 1)
		source.Keys[0], err = identity.ParseKey(o.Key, opts.Mesh)
	}
	if err != nil {
		return nil, err
	}
	if t, err = trust.Load(source); err != nil {
		return nil, err
	}
	self := identity.Ephemeral()
	if o.StateDir != "" {
		if self, err = identity.Open(o.StateDir); err != nil {
			return nil, err
		}
	}
	for _, warning := range t.Warnings() {
		opts.Log.Warn(warning)
	}
	opts.ID, opts.Name, opts.Identity, opts.Keys = t.ID, t.Name, self, t.Secrets()
	opts.Credentials, opts.Revocations, opts.StoreRevocations = t.Credentials, t.Revocations, t.StoreRevocations
	return t, t.Adopt(self)
}

// optionError speaks of options where the code shared with the daemon speaks of flags.
type optionError struct{ error }

func (e optionError) Unwrap() error { return e.error }

func (e optionError) Error() string {
	return "sharnet: " + strings.NewReplacer(
		"--peer", "Peers", "--interface", "Interfaces", "--port", "Port", "--state-dir", "StateDir",
		"--cert", "Cert", "--ca", "CA", "--id", "ID", "--name", "Name", "--mesh", "Mesh",
	).Replace(e.error.Error())
}
