package names

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/shar-mesh/shar/internal/ip/addr"
)

// ResolvConf lists the host's resolvers. It is read, and never written.
const ResolvConf = "/etc/resolv.conf"

// maxResolvers is how many the C library uses.
const maxResolvers = 3

var (
	localhost    = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	resolvedStub = netip.AddrFrom4([4]byte{127, 0, 0, 53})
)

// hostResolvers lists those that the host's programs ask, less any in the mesh:
// that is this node's own server, or one that may ask it in turn.
func hostResolvers(plan *addr.Plan) (list []netip.Addr) {
	config, err := dns.ClientConfigFromFile(ResolvConf)
	if err != nil || len(config.Servers) == 0 {
		return []netip.Addr{localhost} // as the C library has it
	}
	for _, text := range config.Servers[:min(len(config.Servers), maxResolvers)] {
		a, err := netip.ParseAddr(text)
		if _, inMesh := plan.ID(a); err == nil && !inMesh {
			list = append(list, a.Unmap())
		}
	}
	return list
}

// Replaceable lists the host's resolvers that a gateway's should stand in for. One
// that runs on the host itself has settings of its own, and is left alone.
func Replaceable(plan *addr.Plan) []netip.Addr {
	return slices.DeleteFunc(hostResolvers(plan), func(a netip.Addr) bool {
		return !a.IsGlobalUnicast() && (a != localhost || servesDNS(localhost))
	})
}

// servesDNS looks for a server on an IPv4 address in our own network namespace.
func servesDNS(a netip.Addr) bool {
	sockets, _ := os.ReadFile("/proc/self/net/udp") // Only Linux has it.
	return strings.Contains(string(sockets), fmt.Sprintf(": %08X:0035 ", binary.NativeEndian.Uint32(a.AsSlice())))
}
