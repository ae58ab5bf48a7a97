package lab_test

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/testbed/internal/traffic"
	"github.com/shar-mesh/shar/testbed/lab"
)

// linkLocal follows from a node's hardware address.
func linkLocal(id shar.ID) netip.Addr { return netip.MustParseAddr("fe80::53:ff:fe00:" + id.String()) }

func host(l *lab.Lab, id shar.ID) traffic.Host {
	return func(f func() error) error { return l.Do(id, f) }
}

// roundTrip is that of one ping, or 0 if no answer comes in time.
func roundTrip(t *testing.T, l *lab.Lab, from, to shar.ID, limit time.Duration) time.Duration {
	echoes, err := traffic.Pings{From: host(l, from), To: linkLocal(to), Count: 1, Wait: limit}.Run(t.Context())
	must(t, err)
	return echoes[0].RTT
}

// A busy machine can only make frames later, so these tests bound times from below.
func TestAMediumDelaysCutsAndStalls(t *testing.T) {
	const delay, stall = 30 * time.Millisecond, 500 * time.Millisecond
	file := filepath.Join(t.TempDir(), "links.csv")
	must(t, os.WriteFile(file, []byte("source,target,delay\n1,2,30ms\n2,3,\n"), 0o600))
	for spec, o := range map[string]lab.Options{"line:3": {Radio: true, Delay: delay}, file: {}} {
		t.Run(filepath.Base(spec), func(t *testing.T) {
			t.Parallel()
			o.NoDaemons = true
			l := labtest.Up(t, spec, o)
			testenv.Eventually(t, "node 2 answers", func() bool { return roundTrip(t, l, 1, 2, time.Second) != 0 })
			if rtt := roundTrip(t, l, 1, 2, 10*time.Second); rtt < 2*delay {
				t.Errorf("a round trip took %v", rtt)
			}
			began := time.Now()
			must(t, l.Stall(2, stall))
			if rtt := roundTrip(t, l, 1, 2, 10*time.Second); rtt == 0 || time.Since(began) < stall {
				t.Errorf("a ping into a stall took %v", rtt)
			}
			must(t, l.Cut(1, 2))
			if roundTrip(t, l, 1, 2, 10*delay)+roundTrip(t, l, 1, 3, 10*delay) != 0 {
				t.Error("a node out of range answered")
			}
			must(t, l.Heal(1, 2))
			if roundTrip(t, l, 1, 2, 10*time.Second) == 0 {
				t.Error("no answer over the healed link")
			}
		})
	}
}

func TestTCPCrossesTheRadioNoFasterThanItsRate(t *testing.T) {
	t.Parallel()
	l := labtest.Up(t, "line:2", lab.Options{Radio: true, RateMbps: 6})
	_, err := l.Check(t.Context(), lab.CheckOptions{})
	must(t, err)
	_, to := lab.Address(2)
	bits, err := traffic.Stream(t.Context(), host(l, 1), host(l, 2), to, 500*time.Millisecond, 2*time.Second)
	must(t, err)
	air, err := l.Airtime(time.Minute)
	must(t, err)
	if bits == 0 || bits > 6e6 || air.Control == 0 || air.All <= air.Control {
		t.Errorf("%.0f bit/s, and %+v", bits, air)
	}
}

func TestARadioLooksLikeWiFiOrACable(t *testing.T) {
	t.Parallel()
	cost := func(looksLike string) (cost uint32) {
		l := labtest.Up(t, "line:2", lab.Options{Radio: true, LooksLike: looksLike})
		testenv.Eventually(t, "the link is up", func() bool {
			list, err := control.Client{Socket: l.Socket(1)}.Neighbors(t.Context())
			if must(t, err); len(list) == 1 && list[0].State == control.StateUp {
				cost = list[0].Cost
			}
			return cost != 0
		})
		return cost
	}
	if wifi, cable := cost(""), cost("cable"); wifi <= cable {
		t.Errorf("Wi-Fi costs %d, and a cable %d", wifi, cable)
	}
}

func TestAnImpossibleMediumIsRefused(t *testing.T) {
	for want, o := range map[string]lab.Options{
		"use fq or fifo":    {Radio: true, Queue: "red"},
		"add --radio":       {Queue: "fifo"},
		"use wifi or cable": {LooksLike: "fibre"},
		"the delay cannot":  {Delay: -1},
		"is not a rate":     {RateMbps: -1},
		"needs a first":     {SecondRadioMbps: 6},
	} {
		o.NoDaemons, o.Name = true, "not a name" // so that nothing is built, come what may
		if _, err := lab.Up(t.Context(), load(t, "line:2"), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, want %q", o, err, want)
		}
	}
}

func TestARadioDoesNotRepairAFinalLoss(t *testing.T) {
	t.Parallel()
	l := labtest.Up(t, "line:2", lab.Options{Radio: true, NoDaemons: true})
	testenv.Eventually(t, "node 2 answers", func() bool { return roundTrip(t, l, 1, 2, time.Second) != 0 })
	must(t, l.Impair(1, 2, lab.Fault{FinalLoss: 0.5}))
	echoes, err := traffic.Pings{From: host(l, 1), To: linkLocal(2), Count: 200, Interval: 2 * time.Millisecond, Wait: time.Second}.Run(t.Context())
	must(t, err)
	if answered := len(slices.DeleteFunc(echoes, func(e traffic.Echo) bool { return e.RTT == 0 })); answered < 60 || answered > 140 {
		t.Errorf("%d of 200 pings were answered", answered)
	}
}

func TestASecondRadioHasItsOwnRateAndFate(t *testing.T) {
	t.Parallel()
	l := labtest.Up(t, "line:2", lab.Options{Radio: true, SecondRadioMbps: 0.05, NoDaemons: true})
	// over pings node 2's radio of a channel.
	over := func(iface string, port shar.ID, limit time.Duration) time.Duration {
		var index int
		must(t, l.Do(1, func() error {
			in, err := net.InterfaceByName(iface)
			if err == nil {
				index = in.Index
			}
			return err
		}))
		echoes, err := traffic.Pings{From: host(l, 1), To: linkLocal(port).WithZone(strconv.Itoa(index)), Count: 1, Wait: limit}.Run(t.Context())
		must(t, err)
		return echoes[0].RTT
	}
	testenv.Eventually(t, "radio1 answers", func() bool { return over("radio1", 4, time.Second) != 0 })
	if rtt := over("radio1", 4, 10*time.Second); rtt < 30*time.Millisecond {
		t.Errorf("a round trip at 50 kbit/s took %v", rtt)
	}
	must(t, l.Silence(2, "radio1", true))
	if over("radio1", 4, 300*time.Millisecond) != 0 || over("radio0", 2, 10*time.Second) == 0 {
		t.Error("the silence did not fall on radio1 alone")
	}
	must(t, l.Silence(2, "radio1", false))
	if over("radio1", 4, 10*time.Second) == 0 {
		t.Error("radio1 stayed silent")
	}
}
