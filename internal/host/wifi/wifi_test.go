package wifi

import (
	"io/fs"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

func TestCellsFollowFromTheMeshName(t *testing.T) {
	// From: printf 'shar cell\0shar' | sha256sum
	if got := CellFor("shar", IBSS, 1); got != (Cell{IBSS, "shar-shar", 1, "76:88:d4:39:2d:b2"}) {
		t.Errorf("the default cell has changed, and releases would not meet: %v", got)
	}
	seen := map[string]bool{}
	for _, mesh := range []string{"a", "b", strings.Repeat("x", 27), strings.Repeat("x", 63), strings.Repeat("x", 64), "a" + strings.Repeat("ž", 31)} {
		c := CellFor(mesh, IBSS, 1)
		bssid, err := net.ParseMAC(c.BSSID)
		if err != nil || bssid[0]&3 != 2 || len(c.Name) > 32 || !utf8.ValidString(c.Name) || seen[c.Name] || seen[c.BSSID] {
			t.Errorf("%q gives the %v", mesh, c)
		}
		seen[c.Name], seen[c.BSSID] = true, true
	}
}

func TestAirtimeOfCleanLinks(t *testing.T) {
	for mbps, want := range map[float64]int64{54: 337, 6: 1555, 11: 1446, 1: 8923} {
		if got := Airtime(mbps, 0).Microseconds(); got != want {
			t.Errorf("at %g Mbit/s: %d µs, want %d", mbps, got, want)
		}
	}
}

// The oracle plays frames out: one that reaches the retry limit starts again from
// the source, and crosses the earlier hops once more.
func TestAirtimeAgainstPlayedFrames(t *testing.T) {
	const frames = 100_000
	random := rand.New(rand.NewPCG(1, 1))
	for _, e := range []float64{0.1, 0.5, 0.8, 0.9} {
		attempts := 0
		for range frames {
			for tries := 1; ; tries++ {
				if attempts++; random.Float64() >= e {
					break
				}
				if tries%RetryLimit == 0 {
					attempts += wastedHops
				}
			}
		}
		if got, want := float64(Airtime(54, e))/float64(Airtime(54, 0)), float64(attempts)/frames; math.Abs(got/want-1) > 0.02 {
			t.Errorf("with %g of attempts failing: %.2f attempts' time, want %.2f", e, got, want)
		}
	}
}

// send has a driver count frames, of whose attempts a share e fail.
func (c *counters) send(random *rand.Rand, frames int, e float64) {
	for range frames {
		c.frames++
		for tries := 1; random.Float64() < e; tries++ {
			if tries == RetryLimit {
				c.failed++
				break
			}
			c.retries++
		}
	}
}

func TestEstimateIsSteadyAndFollowsChange(t *testing.T) {
	for _, countsRetries := range []bool{true, false} {
		random, s, c := rand.New(rand.NewPCG(2, 2)), estimate{}, counters{mbps: 54, frames: 4}
		if s.add(c); s.airtime() != 0 {
			t.Error("a rate was trusted after four frames")
		}
		for _, e := range []float64{0, 0.75, 0} {
			for second := range 400 {
				c.send(random, 12, e)
				c.mbps = []float64{48, 54}[second%2]
				reported := c
				if !countsRetries {
					reported.retries = 0
				}
				s.add(reported)
				if ratio := float64(s.airtime()) / float64(Airtime(51, e)); second > 100 && (ratio < 0.7 || ratio > 1.35) {
					t.Fatalf("retries counted: %t, e = %g, second %d: %.2f of the true airtime", countsRetries, e, second, ratio)
				}
			}
		}
		if s.add(counters{mbps: 1, frames: 1}); s.airtime() != 0 {
			t.Error("counters that started again were trusted")
		}
	}
}

func TestMeterReadsOnlyWhenAskedAndNeverBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		neighbor, slow := netip.MustParseAddr("fe80::1"), make(chan bool)
		var readings atomic.Uint32
		m := Meter{read: func(int) (map[netip.Addr]counters, error) {
			<-slow
			return map[netip.Addr]counters{neighbor: {mbps: 54, signal: -40, frames: 100 * readings.Add(1)}}, nil
		}}
		if got := m.Radio(1, neighbor); got.Airtime != 0 {
			t.Errorf("before any reading: %+v", got)
		}
		close(slow)
		for range 120 {
			time.Sleep(time.Second / 12)
			if got := m.Radio(1, neighbor); got.Airtime != Airtime(54, 0) || got.SignalDBm != -40 {
				t.Fatalf("got %+v", got)
			}
		}
		synctest.Wait()
		busy := readings.Load()
		time.Sleep(24 * time.Hour)
		if busy < 9 || busy > 11 || readings.Load() != busy {
			t.Errorf("%d readings in ten busy seconds, and %d more in an idle day", busy, readings.Load()-busy)
		}
	})
}

func TestBlocksAndHolders(t *testing.T) {
	const switchDir, managed = "sys/class/net/wlan0/phy80211/rfkill3/", "run/NetworkManager/devices/7"
	type files = map[string]string
	for _, c := range []struct {
		files files
		want  string
	}{
		{files{switchDir + "soft": "0\n", switchDir + "hard": "0\n"}, ""},
		{files{switchDir + "soft": "1\n", switchDir + "hard": "1\n"}, "switch or key"},
		{files{managed: "[device]\nmanaged=true\n"}, ""},
		{files{"proc/9/comm": "NetworkManager\n", managed: "[device]\nmanaged=false\n"}, ""},
		{files{"proc/8/comm": "iwd\n", "proc/9/comm": "NetworkManager\n", managed: "[device]\nmanaged=true\n"}, "nmcli device set wlan0 managed no"},
		{files{"proc/9/comm": "wpa_supplicant\n", "proc/9/cmdline": "wpa_supplicant\x00-iwlan1\x00"}, ""},
		{files{"proc/9/comm": "wpa_supplicant\n", "proc/9/cmdline": "wpa_supplicant\x00-iwlan0\x00", "proc/9/ns/net": "->net:[2]"}, ""},
		{files{"proc/9/comm": "wpa_supplicant\n", "run/wpa_supplicant/wlan0": "", "proc/9/cgroup": "0::/system.slice/ssh.service\n"}, "sudo kill 9"},
		{files{
			"proc/9/comm": "wpa_supplicant\n", "proc/9/cgroup": "0::/system.slice/wpa_supplicant.service\n",
			"proc/9/fd/4": "->socket:[55]", "proc/net/packet": "0000 3 2 888e 7 1 0 0 55\n",
		}, "sudo systemctl stop wpa_supplicant.service"},
		{files{"proc/9/comm": "hostapd\n", "run/hostapd/wlan1": ""}, ""},
		{files{"proc/9/comm": "hostapd\n", "run/hostapd/wlan0": ""}, "hostapd holds wlan0: free it with 'sudo kill 9'"},
		{files{
			"proc/9/comm": "hostapd\n", "proc/9/cgroup": "0::/system.slice/system-hostapd.slice/hostapd@wlan0.service\n",
			"proc/9/fd/4": "->socket:[55]", "proc/net/packet": "0000 3 3 888e 7 1 0 0 55\n",
		}, "sudo systemctl stop hostapd@wlan0.service"},
		{files{"proc/9/comm": "iwd\n", "proc/9/cgroup": "0::/system.slice/iwd.service\n"}, "sudo systemctl stop iwd.service"},
	} {
		host := fstest.MapFS{"proc/self/ns/net": {Mode: fs.ModeSymlink, Data: []byte("net:[1]")}}
		for name, text := range c.files {
			host[name] = &fstest.MapFile{Data: []byte(text)}
			if target, isLink := strings.CutPrefix(text, "->"); isLink {
				host[name] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte(target)}
			}
		}
		got := ""
		for _, p := range []*Problem{blockProblem(host, "wlan0"), holderProblem(host, &Card{Name: "wlan0", Index: 7, kind: kindStation})} {
			if p != nil {
				got += p.Error()
			}
		}
		if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%q: got %q, want %q", c.files, got, c.want)
		}
	}
}

func TestHostapdIsKnownByTheCardsMode(t *testing.T) {
	host := fstest.MapFS{"proc/9/comm": {Data: []byte("hostapd\n")}, "proc/9/cgroup": {Data: []byte("0::/system.slice/hostapd.service\n")}}
	p := holderProblem(host, &Card{Name: "wlan0", Index: 7, kind: kindAccessPoint})
	if p == nil || p.Error() != "hostapd holds wlan0: free it with 'sudo systemctl stop hostapd.service'" {
		t.Errorf("got %v", p)
	}
}

func TestWhatACrashLeft(t *testing.T) {
	const left = `{"version":1,"boot_id":"now","interface_index":7,"interface_type":6,"up":false}`
	cell := CellFor("shar", IBSS, 1)
	inCell := &Card{Index: 7, Up: true, Busy: true, Cell: cell, kind: kindIBSS}
	for _, c := range []struct {
		name, file string
		card       *Card
		want       uint32 // the type to go back to, or 0 for an error
	}{
		{"a record", left, inCell, 6},
		{"a record cut short", left[:30], inCell, kindStation},
		{"a reboot", strings.Replace(left, "now", "then", 1), &Card{Index: 7, kind: kindStation}, kindStation},
		{"another card", left, &Card{Index: 8, kind: kindStation}, kindStation},
		{"a card since joined to an access point", left, &Card{Index: 7, Up: true, Busy: true, kind: kindStation}, 0},
		{"a newer release", `{"version":2}`, inCell, 0},
	} {
		path := filepath.Join(t.TempDir(), "radio.json")
		testenv.Check(t, os.WriteFile(path, []byte(c.file), 0o600))
		r, err := readRecord(path)
		if err == nil {
			r, err = original(c.card, cell, "now", r)
		}
		if (err != nil) != (c.want == 0) || (err == nil && r.Kind != c.want) {
			t.Errorf("%s: got %+v, %v; want the type %d", c.name, r, err, c.want)
		}
	}
}

func TestTheRecordOfAPastRelease(t *testing.T) {
	r, err := readRecord("../../dev/compat/testdata/v0.2.0/alice/radio-wlan0.json")
	testenv.Check(t, err)
	if want := (record{1, "3f0c1e52-7a44-4d0b-9c61-5b8e2d97a0c4", 3, kindStation, true, true}); r == nil || *r != want {
		t.Errorf("read %+v", r)
	}
}

func TestARateThatTheLinkBeatsIsNotBelieved(t *testing.T) {
	s, c := estimate{}, counters{mbps: 1, at: time.Now()}
	second := func(frames, failed uint32) {
		c.frames, c.failed, c.bytes, c.at = c.frames+frames, c.failed+failed, c.bytes+1500*frames, c.at.Add(time.Second)
		s.add(c)
	}
	second(80, 0)
	second(80, 0)
	if s.airtime() != Airtime(1, 0) {
		t.Errorf("a link that is full at its rate costs %v", s.airtime())
	}
	if second(500, 450); s.rate() != 1 {
		t.Error("frames that failed were taken for delivered")
	}
	second(2000, 0)
	for range 3 { // It stays so when the link is quiet again.
		if second(40, 0); s.airtime() != 0 || s.rate() != 0 {
			t.Fatalf("after 24 Mbit/s: airtime %v at %v Mbit/s", s.airtime(), s.rate())
		}
	}
	c.mbps = 54
	if second(40, 0); s.rate() != 54 || s.airtime() == 0 {
		t.Error("a rate that the driver did report is not believed")
	}
}

func TestACardWithItsOwnRulesIsNotSentToIw(t *testing.T) {
	for own, want := range map[bool]string{false: "set your country", true: "keeps rules of its own"} {
		card := Card{Name: "wlan0", ownRules: own, channels: map[int]channelRule{1: {}, 36: {listenOnly: true}}}
		if p := card.channelProblem(36); !strings.Contains(p.Remedy, want) {
			t.Errorf("own rules %t: %v", own, p)
		}
	}
}

func TestCellsOfOneNameAgreeOnABSSID(t *testing.T) {
	derived := CellFor("shar", IBSS, 1)
	const low, high = "02:00:00:00:00:01", "fe:00:00:00:00:01"
	at := func(bssid string) Cell { c := derived; c.BSSID = bssid; return c }
	otherName, otherChannel := at(low), at(low)
	otherName.Name, otherChannel.Channel = "shar-other", 6
	for _, c := range []struct {
		own    string
		nearby []Cell
		want   string
	}{
		{derived.BSSID, []Cell{at(high)}, high},
		{high, []Cell{derived}, high},
		{high, []Cell{derived, at(low)}, low},
		{low, []Cell{at(high)}, low},
		{derived.BSSID, []Cell{at(low), at(high), derived}, low},
		{derived.BSSID, []Cell{otherName, otherChannel}, derived.BSSID},
	} {
		if got := preferred(derived, c.own, c.nearby); got != c.want {
			t.Errorf("in %s beside %v: got %s, want %s", c.own, c.nearby, got, c.want)
		}
	}
}
