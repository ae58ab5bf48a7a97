package guests

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/shar-mesh/shar"
)

var (
	// The IPv4 networks are /24s from the first of these that has room. They are too
	// few for each ID to have its own, so a node claims the one that it takes.
	ipv4Pools = [...]netip.Prefix{netip.MustParsePrefix("10.128.0.0/10"), netip.MustParsePrefix("172.16.0.0/12")}
	// ipv6Pool has a /64 for every ID.
	ipv6Pool = netip.MustParsePrefix("fd53:4847::/32")
)

const triesInPool = 32

func ipv6Network(id shar.ID) netip.Prefix {
	a := ipv6Pool.Addr().As16()
	binary.BigEndian.PutUint32(a[4:], uint32(id))
	return netip.PrefixFrom(netip.AddrFrom16(a), 64)
}

// ipv4Network returns the node's first choice that overlaps nothing taken, or else the
// zero Prefix. Node 42 tries 10.128.42.0/24, and then networks scattered by a hash.
func ipv4Network(id shar.ID, taken []netip.Prefix) netip.Prefix {
	for _, pool := range ipv4Pools {
		for try, n := 0, uint32(id); try < triesInPool; try++ {
			a := pool.Addr().As4()
			binary.BigEndian.PutUint32(a[:], binary.BigEndian.Uint32(a[:])+n%(1<<(24-pool.Bits()))<<8)
			if p := netip.PrefixFrom(netip.AddrFrom4(a), 24); !slices.ContainsFunc(taken, p.Overlaps) {
				return p
			}
			sum := sha256.Sum256(fmt.Append(nil, id, " ", try))
			n = binary.BigEndian.Uint32(sum[:])
		}
	}
	return netip.Prefix{}
}

func isIPv4Network(p netip.Prefix) bool {
	return p.Bits() == 24 && p == p.Masked() && slices.ContainsFunc(ipv4Pools[:], p.Overlaps)
}

// routerOf is the node's own address in one of its networks.
func routerOf(network netip.Prefix) netip.Addr { return network.Addr().Next() }
