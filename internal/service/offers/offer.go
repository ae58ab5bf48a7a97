// Package offers finds and chooses among the nodes that lead out of the mesh: to
// an attached network, or as a gateway to everywhere else.
//
// Each such node has one record, under the key of all networks or of all gateways.
// A gateway's lists the default route of each family that its uplink has. Nodes
// that use them listen on the key, so an offer reaches only those that want it.
package offers

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/service/directory"
	"github.com/shar-mesh/shar/locserver"
)

// The keys of LS.
var (
	NetworksKey = directory.Key("offers", "networks")
	GatewaysKey = directory.Key("offers", "gateways")
)

// MaxPrefixes is how many networks one node may offer. They fit in one record.
const MaxPrefixes = 48

const version = 1

// Encode writes a record: the version, and then each prefix as its address's
// length in bytes, the address and the prefix's length. No prefixes is no record.
func Encode(prefixes []netip.Prefix) []byte {
	if len(prefixes) == 0 {
		return nil
	}
	data := []byte{version}
	for _, p := range prefixes {
		data = append(data, byte(p.Addr().BitLen()/8))
		data = append(append(data, p.Addr().AsSlice()...), byte(p.Bits()))
	}
	return data
}

// decode returns nothing unless the whole record is well formed.
func decode(data []byte) (prefixes []netip.Prefix) {
	if len(data) == 0 || data[0] != version {
		return nil
	}
	for data = data[1:]; len(data) > 0; {
		size := int(data[0])
		if len(data) < size+2 || len(prefixes) == MaxPrefixes {
			return nil
		}
		a, _ := netip.AddrFromSlice(data[1 : 1+size]) // A wrong size makes an invalid prefix.
		p := netip.PrefixFrom(a, int(data[1+size]))
		if !p.IsValid() || p != p.Masked() {
			return nil
		}
		prefixes, data = append(prefixes, p), data[size+2:]
	}
	return prefixes
}

// CheckNetwork says why no node may offer a prefix as an attached network.
func CheckNetwork(plan addr.Plan, p netip.Prefix) error {
	switch {
	case p != p.Masked():
		return fmt.Errorf("it has host bits set: did you mean %s?", p.Masked())
	case p.Bits() < 8 || p.Addr().Is6() && p.Bits() < 16:
		return errors.New("it is so wide that it would stand in for the default route: share an uplink with --gateway")
	case !p.Addr().IsGlobalUnicast() || p.Addr().Is4In6():
		return errors.New("it is reserved for another use: name a network that can be routed")
	case within(p, plan.IPv4Prefix()) || within(p, plan.IPv6Prefix()):
		return errors.New("it lies in the mesh's own prefix: give that network other addresses")
	}
	return nil
}

func within(inner, outer netip.Prefix) bool {
	return inner.Bits() >= outer.Bits() && outer.Contains(inner.Addr())
}

// restarted reports whether LS knows another life of a node.
func restarted(ctx context.Context, m directory.Mesh, node shar.Station) bool {
	now := m.Query(ctx, locserver.Key(node.ID))
	return len(now) > 0 && now[0].Owner != node
}

// fetch returns the offers under a key, less those of a node's earlier life: it
// may have started again without the flag, and would answer pings all the same.
func fetch(ctx context.Context, m directory.Mesh, key locserver.Key) []directory.Record {
	records := m.Query(ctx, key)
	var asking sync.WaitGroup
	for i, r := range records {
		asking.Go(func() {
			if restarted(ctx, m, r.Owner) {
				records[i].Data = nil
			}
		})
	}
	asking.Wait()
	return slices.DeleteFunc(records, func(r directory.Record) bool { return decode(r.Data) == nil })
}
