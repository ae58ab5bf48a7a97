package guest

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

const (
	hotspotFlags = "--guests wlan1 --hotspot 'Camp #1' --hotspot-passphrase-file /tmp/hotspot"
	// The phone has radio 4. It keeps its resolver in a file of its own.
	phoneJoins = `printf 'network={\nssid="Camp #1"\npsk="open #sesame"\nscan_freq=2437\n}\n' >/tmp/phone.conf; exec wpa_supplicant -i wlan0 -c /tmp/phone.conf`
	phoneAsks  = `mkdir -p /etc; touch /etc/resolv.conf
		printf '#!/bin/sh\n[ $1 = bound ] || exit 0\nip address replace $ip/$mask dev wlan0; ip route replace default via $router; echo nameserver $dns >/tmp/phone.resolv\n' >/tmp/phone.sh
		chmod +x /tmp/phone.sh; udhcpc -i wlan0 -s /tmp/phone.sh -x hostname:phone -q -n -t 30 -T 1`
	phoneFetches = "mount --bind /tmp/phone.resolv /etc/resolv.conf; wget -q -O - http://n4.shar/ | wc -c"
	pageBytes    = 100_000
)

// camp is the line, whose first node has radio 5 as a second card, and whose last serves a page.
func camp(t *testing.T) {
	sh(t, 5, "ip link set wlan0 down name wlan1; iw phy phy5 set netns name n0")
	t.Cleanup(func() {
		sh(t, 0, "iw phy phy5 set netns name n5")
		sh(t, 5, "ip link set wlan1 down name wlan0")
		sh(t, 4, "ip address flush dev wlan0; ip link set wlan0 down")
	})
	sh(t, 0, "umask 77; echo 'open #sesame' >/tmp/hotspot")
	for i := 1; i < 4; i++ {
		start(t, i, "--adhoc wlan0")
	}
	var listener net.Listener
	testenv.Check(t, host(3)(func() (err error) { listener, err = net.Listen("tcp", ":80"); return err }))
	page := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, strings.Repeat("x", pageBytes)) })}
	t.Cleanup(func() { page.Close() })
	go func() { _ = page.Serve(listener) }()
	background(t, 4, phoneJoins)
}

func phoneGetsThePage(t *testing.T, d *daemon) {
	t.Helper()
	says(t, 4, "iw dev wlan0 link", "SSID: Camp #1")
	sh(t, 4, phoneAsks)
	says(t, 4, phoneFetches, fmt.Sprint(pageBytes))
	says(t, 4, "ping -c1 -W2 fd53:4841:5200::4", "1 packets received")
	if echo, err := d.Ping(t.Context(), "4", patience); err != nil || echo.Hops != 3 {
		t.Errorf("the page's node: %+v, %v; want 3 hops", echo, err)
	}
	wantText(t, sh(t, 0, "shard guests --socket "+socket(0)), "10.128.1.", "phone")
}

func hotspotEnds(t *testing.T) {
	t.Helper()
	says(t, 0, "iw dev wlan1 info", "type managed")
	says(t, 4, "iw dev wlan0 link", "Not connected")
}

func TestHotspotThroughHostapd(t *testing.T) {
	begin(t, true, theLine+" 4-5")
	camp(t)
	for flags, want := range map[string]string{
		hotspotFlags + " --hotspot-channel 14": "hostapd cannot keep an access point on wlan1",
		hotspotFlags + " --interface 'wl*'":    "wlan1 carries the mesh",
	} {
		out, _ := inNode(0, runLine(0, "--adhoc wlan0 "+flags)).CombinedOutput()
		wantText(t, string(out), want)
	}
	d := start(t, 0, "--adhoc wlan0 "+hotspotFlags).ready(t)
	phoneGetsThePage(t, d)

	sh(t, 0, fmt.Sprintf("kill $(cat /proc/%d/task/*/children)", d.cmd.Process.Pid))
	await(t, "the daemon warns", func() bool {
		s, _ := d.Status(t.Context())
		return strings.Contains(fmt.Sprint(s.Warnings), "the hotspot is down")
	})
	phoneGetsThePage(t, d)

	_ = d.end(syscall.SIGKILL)
	hotspotEnds(t)
	d = start(t, 0, "--adhoc wlan0 "+hotspotFlags).ready(t)
	phoneGetsThePage(t, d)
	testenv.Check(t, d.end(syscall.SIGTERM))
	hotspotEnds(t)
}

func TestHotspotThroughNetworkManager(t *testing.T) {
	desktop(t, theLine+" 4-5")
	camp(t)
	t.Cleanup(func() { sh(t, 0, "ip link set wlan0 down; rm -rf /run/NetworkManager") })
	background(t, 0, "exec wpa_supplicant -u")
	background(t, 0, withoutUdev+"NetworkManager --debug")
	const device = "nmcli -t -f DEVICE,STATE device"
	says(t, 0, device, "wlan1:disconnected")
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		d := start(t, 0, "--adhoc wlan0 --take "+hotspotFlags).ready(t)
		phoneGetsThePage(t, d)
		wantText(t, sh(t, 0, device), "wlan1:connected")
		sh(t, 0, "nmcli connection down shar-hotspot")
		time.Sleep(5 * time.Second) // of the guest's clock, in which the phone notices
		phoneGetsThePage(t, d)
		_ = d.end(signal)
		hotspotEnds(t)
		says(t, 0, "echo [$(nmcli -t -f NAME connection | grep shar)]", "[]")
	}
}
