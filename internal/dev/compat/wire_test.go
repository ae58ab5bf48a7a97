package compat

import (
	"bytes"
	"flag"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/link"
	"github.com/shar-mesh/shar/internal/core/plane"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/core/station"
	"github.com/shar-mesh/shar/internal/core/tally"
	"github.com/shar-mesh/shar/internal/core/wire"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/version"
)

var capture = flag.Bool("capture", false, "record the datagrams of the release being made, version.Latest, anew")

// In a capture, alice (1) and bob (2) meet, and at sendAt she sends him a packet.
// Each line is the millisecond at which a datagram arrived, its sender, and its bytes.
const (
	lineFormat = "%d %d %x\n"
	sendAt     = 3000
	lastAt     = 3500
)

var (
	names  = map[shar.ID]string{1: "alice", 2: "bob"}
	packet = []byte("\x45 stands for an IP packet")
)

// constant is a source that always gives the same. So a station of any release
// picks the keys and indexes that the captured one did, in whatever order it asks.
type constant byte

func (c constant) Uint64() uint64 { return uint64(c) * 0x0101010101010101 }

func (c constant) Read(b []byte) (int, error) {
	return copy(b, bytes.Repeat([]byte{byte(c)}, len(b))), nil
}

type node struct {
	*station.Station
	worker    *plane.Worker
	sent      [][]byte
	delivered []byte
}

func (n *node) Transmit(_ link.Addr, datagram []byte) { n.sent = append(n.sent, bytes.Clone(datagram)) }
func (*node) Radio(link.Addr) link.Radio              { return link.Radio{} }
func (*node) Wake()                                   {}
func (*node) Undeliverable([]byte)                    {}

func at(ms int) time.Duration { return time.Duration(ms) * time.Millisecond }

func start(id shar.ID, trust string) *node {
	n := new(node)
	cfg := station.Config{ID: id, Name: names[id], Mesh: "camp", Fanout: 2, Source: constant(0x35 * id), Host: n, Log: slog.New(slog.DiscardHandler)}
	switch trust {
	case "key", "passphrase":
		cfg.Keys = [][32]byte{must(identity.ReadKeyFile("mesh."+trust, cfg.Mesh))[0].Bytes()}
	case "authority":
		self := must(identity.Open(names[id]))
		cfg.Credentials = &secure.Credentials{
			Authority:   authority.Key(must(ca.ReadKind(filepath.Join("ca", ca.PublicFile), ca.PublicKey))[0]),
			Certificate: must(ca.ReadKind(names[id]+".cert", ca.Certificate))[0],
			SigningKey:  self.SigningKey(), ExchangeKey: self.ExchangeKey(),
		}
	}
	n.Station = station.New(1, cfg)
	n.worker = n.Plane.NewWorker()
	n.Links.SetInterface(1, link.Interface{Index: 1, MTU: 1500})
	return n
}

func (n *node) receive(ms int, datagram []byte) {
	if !wire.IsData(datagram) {
		n.Links.Receive(at(ms), link.Addr{Interface: 1, To: netip.MustParseAddrPort("[fe80::1]:5348")}, datagram)
		return
	}
	n.Publish()
	r := n.worker.Receive(datagram, 1)
	if n.delivered = append(n.delivered, r.Packet...); r.Event.Kind != 0 {
		n.Handle(at(ms), r.Event)
	}
}

// converse runs both stations. Each hears what the other sends, or else what a
// capture says that it heard.
func converse(trust string, heard func(ms int, from shar.ID, live [][]byte) [][]byte) map[shar.ID]*node {
	nodes := map[shar.ID]*node{1: start(1, trust), 2: start(2, trust)}
	for ms := 1; ms <= lastAt; ms++ {
		if ms == sendAt {
			nodes[1].Send(at(ms), 2, bytes.Clone(packet))
		}
		for _, from := range []shar.ID{1, 2} {
			nodes[from].Tick(at(ms))
			for _, datagram := range heard(ms, from, nodes[from].sent) {
				nodes[3-from].receive(ms, datagram)
			}
			nodes[from].sent = nil
		}
	}
	return nodes
}

func record(trust string) []byte {
	var lines []byte
	converse(trust, func(ms int, from shar.ID, live [][]byte) [][]byte {
		for _, datagram := range live {
			lines = fmt.Appendf(lines, lineFormat, ms, from, datagram)
		}
		return live
	})
	return lines
}

// Each station of this release hears only the captured one, and so must read its
// hellos, both handshakes, its routing and location messages, and its data.
func TestCapturedDatagrams(t *testing.T) {
	eachRelease(t, func(t *testing.T, original string) {
		for _, trust := range []string{"open", "key", "passphrase", "authority"} {
			file := filepath.Join(original, trust+".datagrams")
			if *capture && filepath.Base(original) == version.Latest {
				testenv.Check(t, os.WriteFile(file, record(trust), 0o644))
			}
			captured := map[[2]int][][]byte{}
			for line := range strings.Lines(string(must(os.ReadFile(file)))) {
				var when [2]int
				var datagram []byte
				must(fmt.Sscanf(line, lineFormat, &when[0], &when[1], &datagram))
				captured[when] = append(captured[when], datagram)
			}
			nodes := converse(trust, func(ms int, from shar.ID, _ [][]byte) [][]byte { return captured[[2]int{ms, int(from)}] })

			if got := nodes[2].delivered; !bytes.Equal(got, packet) {
				t.Errorf("%s: bob got %q", trust, got)
			}
			for id, n := range nodes {
				if list := n.Links.Neighbors(at(lastAt)); len(list) != 1 || list[0].Name != names[3-id] {
					t.Errorf("%s: the neighbors of %s are %v", trust, names[id], list)
				}
				totals := n.Totals()
				if totals[tally.RoutingReceived] == 0 || totals[tally.LocationReceived] == 0 || totals[tally.DropMalformed]+totals[tally.LinksReset] > 0 {
					t.Errorf("%s: %s did not read every control message: %v", trust, names[id], totals)
				}
			}
			if hid := nodes[1].HID(); !hid.Equal(shar.HID{1, 2}) {
				t.Errorf("%s: alice is at %v, not in bob's cluster", trust, hid)
			}
		}
	})
}
