package bench

import (
	"context"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
	"github.com/shar-mesh/shar/testbed/topology"
)

// self is SHAR's name in a report.
const self = "shar"

// daemon says how to run one program on a node. Each keeps its default timers.
type daemon struct {
	name, path  string
	versionFlag string
	// routes is false for a plain tunnel, which only reaches over one hop.
	routes bool
	// large is set for those that run on the 14x14 grid. The others would load
	// the processor there, and disturb the measures beside them.
	large bool
	// setUp does what is not timed, and returns the address to ping.
	setUp func(ctx context.Context, m *mesh, id shar.ID) (netip.Addr, error)
	start func(ctx context.Context, m *mesh, id shar.ID) error
}

// find resolves the daemon's path, and returns the first line of its version.
func (d *daemon) find(ctx context.Context) (version string, found bool) {
	path, err := exec.LookPath(d.path)
	if err != nil {
		return "", false
	}
	d.path = path
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	out, _ := exec.CommandContext(ctx, path, d.versionFlag).CombinedOutput() // whatever it says is shown
	text := strings.TrimSpace(string(out))
	if _, after, ok := strings.Cut(text, "Build version:"); ok {
		text = strings.TrimSpace(after)
	}
	version, _, _ = strings.Cut(text, "\n")
	return version, true
}

func shard(binary string) daemon {
	return daemon{
		name: self, path: binary, versionFlag: "version", routes: true, large: true,
		setUp: func(_ context.Context, _ *mesh, id shar.ID) (netip.Addr, error) {
			_, address := lab.Address(id)
			return address, nil
		},
		start: func(ctx context.Context, m *mesh, id shar.ID) error { return m.Start(ctx, id) },
	}
}

func peers() []daemon { return []daemon{babeld(), batmand(), yggdrasil(), wireguard()} }

// number counts the nodes from 1, for the addresses of the peers that do not choose their own.
func (m *mesh) number(id shar.ID) (high, low byte) {
	n := 1 + slices.IndexFunc(m.Graph().Nodes, func(n topology.Node) bool { return n.ID == id })
	return byte(n >> 8), byte(n)
}

func (m *mesh) ipv4Of(id shar.ID) netip.Addr {
	high, low := m.number(id)
	return netip.AddrFrom4([4]byte{198, 18, high, low})
}

func (m *mesh) ipv6Of(id shar.ID) netip.Addr {
	high, low := m.number(id)
	return netip.AddrFrom16([16]byte{0: 0xfd, 1: 0xbe, 14: high, 15: low})
}

// assign gives one of the node's interfaces an address, and brings it up.
func (m *mesh) assign(id shar.ID, iface string, address netip.Addr, bits int) error {
	return m.Do(id, func() error {
		link, err := netlink.LinkByName(iface)
		if err != nil {
			return err
		}
		network := &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(bits, address.BitLen())}
		if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: network}); err != nil {
			return err
		}
		return netlink.LinkSetUp(link)
	})
}

// babeld announces one address a node. Wireless mode turns off split horizon,
// without which nothing is relayed over a single interface.
func babeld() daemon {
	return daemon{
		name: "babeld", path: "babeld", versionFlag: "-V", routes: true, large: true,
		setUp: func(_ context.Context, m *mesh, id shar.ID) (netip.Addr, error) {
			return m.ipv6Of(id), m.assign(id, lab.Interface, m.ipv6Of(id), 128)
		},
		start: func(_ context.Context, m *mesh, id shar.ID) error {
			return m.spawn(id, false, "-c", os.DevNull, "-I", "", "-S", filepath.Join(m.Dir(id), "babel-state"),
				"-C", "default type wireless", lab.Interface)
		},
	}
}

// batmand speaks IPv4 only, and stays in the foreground only at a debug level.
// Level 3 logs changes of route.
func batmand() daemon {
	return daemon{
		name: "batmand", path: "batmand", versionFlag: "-v", routes: true,
		setUp: func(_ context.Context, m *mesh, id shar.ID) (netip.Addr, error) {
			return m.ipv4Of(id), m.assign(id, lab.Interface, m.ipv4Of(id), 16)
		},
		start: func(_ context.Context, m *mesh, id shar.ID) error { return m.spawn(id, true, "-d", "3", lab.Interface) },
	}
}

// yggdrasil finds its neighbours by multicast, and keeps its large default MTU.
func yggdrasil() daemon {
	config := func(m *mesh, id shar.ID) string { return filepath.Join(m.Dir(id), "yggdrasil.conf") }
	return daemon{
		name: "yggdrasil", path: "yggdrasil", versionFlag: "-version", routes: true,
		setUp: func(ctx context.Context, m *mesh, id shar.ID) (netip.Addr, error) {
			public, private, err := ed25519.GenerateKey(nil)
			if err != nil {
				return netip.Addr{}, err
			}
			text, _ := json.Marshal(map[string]any{ // plain values always marshal
				"PrivateKey": hex.EncodeToString(private), "PublicKey": hex.EncodeToString(public), "AdminListen": "none",
				"MulticastInterfaces": []map[string]any{{"Regex": "^" + lab.Interface + "$", "Beacon": true, "Listen": true}},
			})
			if err := os.WriteFile(config(m, id), text, 0o600); err != nil {
				return netip.Addr{}, err
			}
			out, err := exec.CommandContext(ctx, m.daemon.path, "-useconffile", config(m, id), "-address").Output()
			if err != nil {
				return netip.Addr{}, fmt.Errorf("ask yggdrasil for its address: %w", err)
			}
			return netip.ParseAddr(strings.TrimSpace(string(out)))
		},
		start: func(_ context.Context, m *mesh, id shar.ID) error {
			return m.spawn(id, false, "-useconffile", config(m, id))
		},
	}
}

// wireguard joins nodes 1 and 2, with its default MTU.
func wireguard() daemon {
	const device, port = "wg0", 51820
	keyFile := func(m *mesh, id shar.ID) string { return filepath.Join(m.Dir(id), "wireguard.key") }
	return daemon{
		name: "wireguard-go", path: "wireguard-go", versionFlag: "--version",
		setUp: func(_ context.Context, m *mesh, id shar.ID) (netip.Addr, error) {
			key, err := ecdh.X25519().GenerateKey(rand.Reader)
			if err == nil {
				err = os.WriteFile(keyFile(m, id), append(key.Bytes(), key.PublicKey().Bytes()...), 0o600)
			}
			if err != nil {
				return netip.Addr{}, err
			}
			return m.ipv6Of(id), m.assign(id, lab.Interface, m.ipv4Of(id), 16)
		},
		start: func(ctx context.Context, m *mesh, id shar.ID) error {
			other := 3 - id
			ours, err := os.ReadFile(keyFile(m, id))
			if err != nil {
				return err
			}
			theirs, err := os.ReadFile(keyFile(m, other))
			if err != nil {
				return err
			}
			if err := m.spawn(id, true, "--foreground", device); err != nil {
				return err
			}
			settings := fmt.Sprintf("set=1\nprivate_key=%x\nlisten_port=%d\npublic_key=%x\nendpoint=%s:%[2]d\nallowed_ip=%[5]s/128\n\n",
				ours[:32], port, theirs[32:], m.ipv4Of(other), m.ipv6Of(other))
			if err := configureWireguard(ctx, filepath.Join(m.Dir(id), "wireguard", device+".sock"), settings); err != nil {
				return err
			}
			return m.assign(id, device, m.ipv6Of(id), 64)
		},
	}
}

// configureWireguard waits for the daemon's UAPI socket, and sends it settings.
func configureWireguard(ctx context.Context, socket, settings string) error {
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	conn, err := net.Dial("unix", socket)
	for err != nil {
		if traffic.Sleep(ctx, 20*time.Millisecond) != nil {
			return fmt.Errorf("wireguard-go did not open its socket: %w", err)
		}
		conn, err = net.Dial("unix", socket)
	}
	defer conn.Close()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if _, err := io.WriteString(conn, settings); err != nil {
		return err
	}
	var answer string
	if _, err := fmt.Fscanln(conn, &answer); err != nil || answer != "errno=0" {
		return fmt.Errorf("wireguard-go answered its settings with %q", answer)
	}
	return nil
}
