package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/host/router"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/internal/service/offers"
)

// bestGateway is what --use-gateway means with no node, and true in the file.
const bestGateway = "true"

// Services are the options for what runs above the mesh.
type Services struct {
	Advertise    []netip.Prefix
	AcceptRoutes bool
	Gateway      string // the uplink
	GatewayCheck string
	UseGateway   bool
	// PinnedID or PinnedName, if set, is the only gateway to use.
	PinnedID   shar.ID
	PinnedName string
	Group      string
	Multicast  []netip.Addr

	advertise  []string
	multicast  []string
	useGateway nodeValue
}

// nodeValue is text that the file may also give as a number, true or false.
type nodeValue string

func (v *nodeValue) Type() string          { return "node" }
func (v *nodeValue) String() string        { return string(*v) }
func (v *nodeValue) Set(text string) error { *v = nodeValue(strings.ToLower(text)); return nil }

func (s *Services) addServices(flags *pflag.FlagSet) {
	flags.StringArrayVar(&s.advertise, "advertise", nil, "offer the network with this `prefix`, which lies behind this node (repeatable)")
	flags.BoolVar(&s.AcceptRoutes, "accept-routes", false, "route to the networks that other nodes offer")
	flags.StringVar(&s.Gateway, "gateway", "", "share this uplink `interface` with the mesh, through NAT")
	flags.StringVar(&s.GatewayCheck, "gateway-check", "", "share the uplink only while this TCP `host:port` answers through it")
	flags.Var(&s.useGateway, "use-gateway", "send outside traffic to the nearest gateway, or with =NODE to that one")
	flags.Lookup("use-gateway").NoOptDefVal = bestGateway
	flags.StringVar(&s.Group, "group", "", "join the group of this `name`: see 'shard members'")
	flags.StringArrayVar(&s.multicast, "multicast", nil, "carry this multicast `group`, or mdns, between the nodes that ask for it (repeatable)")
}

func (c *Config) checkServices() (err error) {
	if c.Group, err = directory.ParseLabel("--group", c.Group); err != nil {
		return err
	}
	if err := c.checkAdvertised(); err != nil {
		return err
	}
	if err := c.checkMulticast(); err != nil {
		return err
	}
	if err := c.checkPin(); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(c.GatewayCheck) // Both are empty if it fails.
	number, err := strconv.ParseUint(port, 10, 16)
	switch {
	case c.Gateway == c.Device || len(c.Gateway) > maxDeviceName || strings.ContainsAny(c.Gateway, "/:*, \t\n"):
		return fmt.Errorf("--gateway %q cannot be an uplink: name the one interface that leads outside, such as eth0", c.Gateway)
	case c.GatewayCheck != "" && c.Gateway == "":
		return errors.New("--gateway-check needs an uplink to check: add --gateway")
	case c.GatewayCheck != "" && (host == "" || err != nil || number == 0):
		return fmt.Errorf("--gateway-check %q is not HOST:PORT: write it like example.org:443", c.GatewayCheck)
	case c.Gateway != "" && c.UseGateway:
		return errors.New("--gateway and --use-gateway contradict each other: keep one")
	case !router.Supported && (c.Gateway != "" || c.UseGateway || len(c.Advertise) > 0):
		return errors.New("--advertise, --gateway and --use-gateway need Linux: leave them out")
	}
	return nil
}

func (c *Config) checkAdvertised() error {
	c.Advertise = nil
	for _, text := range c.advertise {
		p, err := netip.ParsePrefix(text)
		if err != nil {
			return fmt.Errorf("--advertise %q is not a prefix: write it like 192.168.7.0/24 or 2001:db8:7::/64", text)
		}
		if err := offers.CheckNetwork(c.Plan, p); err != nil {
			return fmt.Errorf("--advertise %s cannot be offered, because %w", p, err)
		}
		if !slices.Contains(c.Advertise, p) {
			c.Advertise = append(c.Advertise, p)
		}
	}
	if len(c.Advertise) > offers.MaxPrefixes {
		return fmt.Errorf("--advertise takes %d prefixes at most: offer a wider one in place of several", offers.MaxPrefixes)
	}
	return nil
}

func (c *Config) checkPin() error {
	node := strings.TrimSuffix(strings.TrimSuffix(string(c.useGateway), "."), ".shar")
	if c.UseGateway = node != "" && node != "false"; !c.UseGateway || node == bestGateway {
		return nil
	}
	if a, err := netip.ParseAddr(node); err == nil {
		c.PinnedID, _ = c.Plan.ID(a)
	} else if id, err := shar.ParseID(node); err == nil {
		c.PinnedID = id
	} else if directory.IsLabel(node) {
		c.PinnedName = node
	}
	if c.PinnedID == 0 && c.PinnedName == "" {
		return fmt.Errorf("--use-gateway=%q names no node: give an ID, a mesh address or a name", node)
	}
	return nil
}
