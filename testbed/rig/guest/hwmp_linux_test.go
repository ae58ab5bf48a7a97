package guest

import (
	"encoding/binary"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/engine"
	"github.com/shar-mesh/shar/testbed/internal/rival"
	"github.com/shar-mesh/shar/testbed/internal/world"
	"github.com/shar-mesh/shar/testbed/topology"
)

// A ring of five, with a sixth node behind it. The first seeks the fourth.
var (
	hwmpLinks        = [][2]int{{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 0}, {1, 5}}
	hwmpFrom, hwmpTo = 0, 3
)

// discovery is what one path discovery sent and found.
type discovery struct {
	requests, replies, bytes int
	path                     string
}

func (d *discovery) count(element byte, size int) {
	switch element {
	case 130:
		d.requests++
	case 131:
		d.replies++
	default:
		return
	}
	d.bytes += size
}

// TestSimulatedHWMP checks the simulator's HWMP against the kernel's.
func TestSimulatedHWMP(t *testing.T) {
	var links []string
	for _, l := range hwmpLinks {
		links = append(links, fmt.Sprint(l[0], "-", l[1]))
	}
	begin(t, true, strings.Join(links, " "))
	kernel, simulated := kernelDiscovery(t), simulatedDiscovery(t)
	if t.Logf("kernel %+v, simulator %+v", kernel, simulated); kernel != simulated {
		t.Error("the two differ")
	}
}

func kernelDiscovery(t *testing.T) discovery {
	mac := func(i int) string { return fmt.Sprintf("02:00:00:00:%02x:00", i) }
	for i := range 6 {
		sh(t, i, fmt.Sprintf(joinHWMP, address(i)))
		t.Cleanup(func() { sh(t, i, leave) })
	}
	time.Sleep(5 * time.Second) // for peering

	// hwsim0 shows every frame on the air, after a radiotap header.
	testenv.Check(t, exec.Command("ip", "link", "set", "hwsim0", "up").Run())
	monitor, err := net.InterfaceByName("hwsim0")
	testenv.Check(t, err)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK, 0)
	testenv.Check(t, err)
	defer unix.Close(fd)
	testenv.Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20))
	testenv.Check(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: unix.ETH_P_ALL << 8, Ifindex: monitor.Index}))

	// The address is nobody's, so no answer starts a second discovery.
	sh(t, hwmpFrom, fmt.Sprintf("ip neigh add 10.192.0.99 lladdr %s dev wlan0; ping -c 1 -W 1 10.192.0.99 || true", mac(hwmpTo)))

	var d discovery
	for frame := make([]byte, 4096); ; {
		n, err := unix.Read(fd, frame)
		if err != nil {
			break
		}
		// An action frame of the mesh category, for path selection.
		if f := frame[binary.LittleEndian.Uint16(frame[2:]):n]; len(f) > 26 && f[0] == 0xd0 && f[24] == 13 && f[25] == 1 {
			d.count(f[26], len(f)-24)
		}
	}
	for at := hwmpFrom; at != hwmpTo && len(d.path) < 20; {
		next := strings.Fields(sh(t, at, "iw dev wlan0 mpath dump | grep ^"+mac(hwmpTo)))[1]
		_, err := fmt.Sscanf(next, "02:00:00:00:%x:00", &at)
		testenv.Check(t, err)
		d.path += fmt.Sprint(" ", at)
	}
	return d
}

// listener counts each frame at the first place that it reaches.
type listener struct {
	world.Node
	place int
	d     *discovery
	seen  map[*byte]bool
}

func (l listener) Receive(now time.Duration, from int, frame []byte) {
	if !l.seen[&frame[0]] {
		l.seen[&frame[0]] = true
		l.d.count(frame[0], len(frame))
	}
	if frame[0] == 0 { // data
		l.d.path += fmt.Sprint(" ", l.place)
	}
	l.Node.Receive(now, from, frame)
}

func simulatedDiscovery(t *testing.T) discovery {
	g, err := topology.Load("line:6", 1)
	testenv.Check(t, err)
	g.Links = nil
	for _, l := range hwmpLinks {
		g.Links = append(g.Links, topology.Link{A: l[0], B: l[1]})
	}
	var d discovery
	seen := map[*byte]bool{}
	w := world.New(t.Context(), world.Config{Graph: g, Seed: 1, Periodic: true, Radio: &engine.DefaultRadio, Protocol: func(s world.Setup) world.Node {
		return listener{rival.HWMP(rival.HWMPConfig{Root: rival.RootNone})(s), s.Port.Index(), &d, seen}
	}})
	w.StartAll()
	w.Send(hwmpFrom, w.ID(hwmpTo), 0)
	w.Run(time.Second)
	return d
}
