package node

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/ip/addr"
	"github.com/shar-mesh/shar/internal/ip/burst"
	"github.com/shar-mesh/shar/internal/ip/udp"
)

// The mesh's name unless another is chosen, and the range of its fanout.
const (
	DefaultMesh = "shar"
	MinFanout   = 2
	MaxFanout   = 1 << 16
)

// CheckMesh refuses a name that a mesh cannot have.
func CheckMesh(name string) error {
	invisible := func(r rune) bool { return !unicode.IsPrint(r) }
	if name == "" || len(name) > wire.MaxMeshName || !utf8.ValidString(name) || strings.ContainsFunc(name, invisible) || strings.TrimSpace(name) != name {
		return fmt.Errorf("--mesh %q cannot be used: write 1 to %d bytes of printable text, with no space at either end", name, wire.MaxMeshName)
	}
	return nil
}

// Options set a node up. The caller has checked them.
type Options struct {
	ID     shar.ID // 0 to take it from Identity
	Name   string
	Mesh   string
	Fanout int
	Plan   addr.Plan
	Peers  []udp.Peer
	// AcceptPeers lets any node link with this one through interfaces that were not named.
	AcceptPeers bool
	// Bond has data use all the good paths to a neighbour at once.
	Bond bool
	// OwnStack says that the device is a stack in the process, whose ports are not the host's.
	OwnStack bool
	Log      *slog.Logger

	Identity Identity
	// StateDir is where Identity is kept, if anywhere. Only warnings use it.
	StateDir string
	// Keys are the mesh keys, and Credentials the node's part in a mesh with an
	// authority. With neither, the mesh is open.
	Keys        [][32]byte
	Credentials *secure.Credentials
	// Revocations are those known at the start.
	Revocations [][]byte

	// The rest are optional.

	// StoreRevocations is given the whole list when it has grown. It may block.
	StoreRevocations func([][]byte) error
	// Resumed signals that the machine or the process has been asleep.
	Resumed <-chan struct{}
	// Services is called on the loop for each incarnation. What it returns is run on
	// another goroutine, and may still use the node after its context has ended.
	Services func(*Incarnation) (run func(context.Context))
	// Drain is called when the node stops, after the services have returned and while
	// packets still flow.
	Drain func()
	// Radio is called on the loop, for the statistics of a path on a wireless interface.
	Radio func(link.Addr) link.Radio
	// Upkeep is called on the loop each time it wakes. It returns when it must next be
	// called, or 0.
	Upkeep func(now time.Duration) time.Duration
}

// FirstID is the ID that the node starts with, and its device needs addresses for.
func (o *Options) FirstID() shar.ID {
	if o.ID != 0 {
		return o.ID
	}
	return o.Identity.ID(o.Plan.MaxIPv4ID())
}

// Identity gives a node an ID from 1 to a limit, when the options assign none.
type Identity interface {
	ID(limit shar.ID) shar.ID
	// Redraw picks another ID for good, and Sidestep for this run only.
	Redraw(limit shar.ID) (shar.ID, error)
	Sidestep(limit shar.ID) shar.ID
	// CloneKey is a secret by which two copies of one identity know each other.
	CloneKey() []byte
}

// Device is where IP packets enter and leave the mesh.
type Device interface {
	// Read waits for a burst, and puts it in buf with plane.MaxHeadroom before it and
	// plane.Tailroom after. It fails only once the device is closed.
	Read(buf []byte) (burst.Burst, error)
	NewWriter() Writer
	// SetAddresses is called on the loop when the node's ID changes.
	SetAddresses([]netip.Prefix) error
}

// Writer hands packets to a device. Each goroutine needs its own.
type Writer interface {
	// Write neither changes nor keeps the packets. It returns how many were taken.
	Write(packets ...[]byte) (int, error)
}
