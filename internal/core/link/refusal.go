package link

import (
	"fmt"
	"slices"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
)

// keepRefusal is how long a node that cannot link is listed after its last hello.
const keepRefusal = 3 * slowHello

// Cause is why a node that is heard cannot be linked with.
type Cause string

// The causes.
const (
	OtherVersion     Cause = "version"
	OtherMesh        Cause = "mesh"
	OtherFanout      Cause = "fanout"
	OtherKey         Cause = "key"
	OtherCertificate Cause = "certificate"
)

func (m *Manager) differs(h *wire.Hello, key *secure.MeshKey) (Cause, string) {
	switch mode := secure.Mode(h.Trust); {
	case h.MinVersion > wire.MaxVersion || h.MaxVersion < wire.MinVersion:
		return OtherVersion, fmt.Sprintf("it speaks wire versions %d to %d and this node %d to %d: upgrade the older one",
			h.MinVersion, h.MaxVersion, wire.MinVersion, wire.MaxVersion)
	case h.Mesh != m.Mesh:
		return OtherMesh, fmt.Sprintf("its mesh is named %+q and ours %+q: give both the same --mesh", h.Mesh, m.Mesh)
	case h.Fanout != m.Fanout:
		return OtherFanout, fmt.Sprintf("its fanout is %d and ours %d: give both the same --fanout", h.Fanout, m.Fanout)
	case mode != m.Trust.Mode():
		return OtherKey, fmt.Sprintf("its trust mode is %q and ours %q: start both with the same --open, --key-file or --ca", mode, m.Trust.Mode())
	case key == nil && mode == secure.Certified:
		return OtherKey, "it has another authority: give both the same --ca"
	case key == nil:
		return OtherKey, "it has another mesh key: give both the same key"
	}
	return "", ""
}

// Refusal is a node that is heard but cannot be linked with. Nothing in it is
// authenticated.
type Refusal struct {
	ID     shar.ID
	Addr   Addr
	Cause  Cause
	Reason string
	Hellos uint64
	at     time.Duration
}

// Refusals lists those heard lately.
func (m *Manager) Refusals(now time.Duration) []Refusal {
	m.refusals = slices.DeleteFunc(m.refusals, func(r Refusal) bool { return now-r.at > keepRefusal })
	return slices.Clone(m.refusals)
}

func (m *Manager) refusal(from Addr) *Refusal {
	for i := range m.refusals {
		if m.refusals[i].Addr == from {
			return &m.refusals[i]
		}
	}
	return nil
}

func (m *Manager) refuse(id shar.ID, from Addr, cause Cause, reason string) {
	m.Tally.Add(tally.DropRefused)
	r := m.refusal(from)
	if r == nil {
		if len(m.refusals) == maxRefusals {
			m.refusals = slices.Delete(m.refusals, 0, 1)
		}
		m.refusals = append(m.refusals, Refusal{Addr: from})
		r = &m.refusals[len(m.refusals)-1]
	}
	if r.Cause != cause || m.now-r.at > keepRefusal {
		r.Hellos = 0
		if m.complaints.Allow(m.now) {
			m.Log.Warn("hearing a mesh that this node cannot join", "node", id, "address", from.To, "reason", reason)
		}
	}
	r.ID, r.Cause, r.Reason, r.at = id, cause, reason, m.now
	r.Hellos++
}
