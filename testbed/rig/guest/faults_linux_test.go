package guest

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/shar-mesh/shar/internal/admin/doctor"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

const (
	block   = "for f in /sys/class/net/wlan0/phy80211/rfkill*/soft; do echo 1 >$f; done"
	unblock = "for f in /sys/class/net/wlan0/phy80211/rfkill*/soft; do echo 0 >$f; done"
)

// faults runs the doctor, and returns a line for each fault.
func faults(t *testing.T, i int, args string) (lines string) {
	t.Helper()
	out, err := inNode(i, "exec shard doctor --json --wait 0s --socket "+socket(i)+" "+args).Output()
	var report doctor.Report
	testenv.Check(t, json.Unmarshal(out, &report))
	for _, f := range report.Findings {
		if f.Level == doctor.Fault {
			lines += fmt.Sprintf("[%s] %s: %s\n", f.Check, f.Detail, f.Remedy)
		}
	}
	if (err != nil) != (lines != "") {
		t.Errorf("the doctor ended with %v, having found: %s", err, lines)
	}
	return lines
}

// refused checks that the daemon will not start on radio 0, that the doctor gives
// the same reason, and that neither changes the card. It returns the message.
func refused(t *testing.T, args, check string, wants ...string) string {
	t.Helper()
	before := state(t, 0)
	out, err := inNode(0, strings.Replace(runLine(0, args), "exec", "exec timeout 20", 1)).CombinedOutput()
	if err == nil || strings.Count(string(out), "\n") != 1 {
		t.Errorf("want a failure and one line, got %v and:\n%s", err, out)
	}
	wantText(t, string(out), wants...)
	wantText(t, faults(t, 0, args), "["+check+"] "+strings.TrimPrefix(string(out), "shard: "))
	wantState(t, 0, before)
	t.Logf("%s", out)
	return string(out)
}

// obey runs the command that a message quotes.
func obey(t *testing.T, message string) {
	t.Helper()
	command := regexp.MustCompile(`'sudo ([^']+)'`).FindStringSubmatch(message)
	if command == nil {
		t.Fatal("no command in:", message)
	}
	sh(t, 0, command[1])
}

// background runs a script on radio i until the test ends.
func background(t *testing.T, i int, script string) *exec.Cmd {
	cmd, log := inNode(i, script), new(strings.Builder)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = log, log, time.Second
	testenv.Check(t, cmd.Start())
	t.Cleanup(func() {
		if _, _ = cmd.Process.Signal(syscall.SIGTERM), cmd.Wait(); t.Failed() {
			t.Logf("%s:\n%s", script, log.String()[max(log.Len()-3000, 0):])
		}
	})
	return cmd
}

// addCard gives radio 0's namespace another card, which has only some interface types.
func addCard(t *testing.T, name string, types uint32) {
	const newRadio, destroyOnClose, radioName, typesSupported = 4, 16, 17, 23
	conn, err := genetlink.Dial(nil)
	testenv.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	family, err := conn.GetFamily("MAC80211_HWSIM")
	testenv.Check(t, err)
	e := netlink.NewAttributeEncoder()
	e.Flag(destroyOnClose, true)
	e.String(radioName, name)
	e.Uint32(typesSupported, types|1<<unix.NL80211_IFTYPE_STATION)
	data, _ := e.Encode()
	// The driver answers with the radio's number where an error would stand.
	_, _ = conn.Execute(genetlink.Message{Header: genetlink.Header{Command: newRadio}, Data: data}, family.ID, netlink.Request|netlink.Acknowledge)
	script := fmt.Sprintf("ip link set wlan0 name %s && iw phy %[1]s set netns name n0", name)
	if out, err := exec.Command("sh", "-c", script).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestCardFaults(t *testing.T) {
	begin(t, false, "")
	const adhoc = "--adhoc wlan0"
	t.Run("none", func(t *testing.T) {
		if got := faults(t, 0, ""); got != "" {
			t.Error(got)
		}
	})
	t.Run("rfkill", func(t *testing.T) {
		sh(t, 0, block)
		defer sh(t, 0, unblock)
		refused(t, adhoc, "rfkill", "sudo rfkill unblock wifi")
	})
	t.Run("forbidden channel", func(t *testing.T) {
		refused(t, adhoc+" --channel 36", "channel", "channel 36 is forbidden", "1 2 3 4 5 6 7 8 9 10 11", "iw reg set")
	})
	t.Run("neither mode", func(t *testing.T) {
		addCard(t, "plain", 0)
		refused(t, "--adhoc plain", "mode", "neither", "hotspot", "--interface")
	})
	t.Run("only the other mode", func(t *testing.T) {
		addCard(t, "meshonly", 1<<unix.NL80211_IFTYPE_MESH_POINT)
		refused(t, "--adhoc meshonly", "mode", "--radio-mode mesh")
	})
	t.Run("not a card", func(t *testing.T) { refused(t, "--adhoc lo", "card", "no Wi-Fi card named", "wlan0") })
	t.Run("wpa_supplicant", func(t *testing.T) {
		supplicant := background(t, 0, "exec wpa_supplicant -i wlan0 -C /run/wpa_supplicant")
		await(t, "it has the card", func() bool { return state(t, 0) == bareUp })
		obey(t, refused(t, adhoc, "holder", "wpa_supplicant holds wlan0"))
		_ = supplicant.Wait()
		if got := faults(t, 0, adhoc); got != "" {
			t.Error("after the remedy:", got)
		}
		sh(t, 0, "ip link set wlan0 down")
	})
	t.Run("another network", func(t *testing.T) {
		sh(t, 0, "iw dev wlan0 set type ibss; ip link set wlan0 up; iw dev wlan0 ibss join other 2412 fixed-freq 02:00:00:00:00:99")
		defer sh(t, 0, "iw dev wlan0 set type managed")
		obey(t, refused(t, adhoc, "holder", "already in another network"))
	})
}

// A node in another cell sends no hello that could say so.
func TestOtherCell(t *testing.T) {
	begin(t, true, "0-1")
	start(t, 0, "--adhoc wlan0").ready(t)
	for args, want := range map[string]string{"--channel 6": "[channel]", "--radio-mode mesh": "[mode]", "--mesh other": "[mesh]"} {
		t.Run(args, func(t *testing.T) {
			start(t, 1, "--adhoc wlan0 "+args).ready(t)
			flag, _, _ := strings.Cut(args, " ")
			got := faults(t, 0, "")
			t.Log(got)
			wantText(t, got, "[hellos]", want+" a node near wlan0", "give both the same "+flag)
		})
	}
}

func TestCrashAndRestore(t *testing.T) {
	begin(t, false, "0-1")
	sh(t, 0, "ip link set wlan0 up")
	defer sh(t, 0, "ip link set wlan0 down")
	_ = start(t, 0, "--adhoc wlan0 --radio-mode mesh --channel 6").ready(t).end(syscall.SIGKILL)
	wantText(t, state(t, 0), "type mesh point channel 6")

	d := start(t, 0, "--adhoc wlan0")
	start(t, 1, "--adhoc wlan0")
	reach(t, 0, address(1))
	out, _ := inNode(0, runLine(5, "--adhoc wlan0 --device other --port 1234")).CombinedOutput()
	wantText(t, string(out), "another shard holds wlan0")
	testenv.Check(t, d.end(syscall.SIGTERM))
	wantState(t, 0, bareUp) // as before the crash
}

func TestRejoin(t *testing.T) {
	for _, mode := range []string{"ibss", "mesh"} {
		t.Run(mode, func(t *testing.T) {
			begin(t, true, "0-1")
			start(t, 0, "--adhoc wlan0 --radio-mode "+mode)
			start(t, 1, "--adhoc wlan0 --radio-mode "+mode)
			reach(t, 0, address(1))
			for _, c := range [][3]string{{block, "[rfkill]", unblock}, {"ip link set wlan0 down", "[cell]", "ip link set wlan0 up"}} {
				sh(t, 0, c[0])
				wantText(t, faults(t, 0, ""), c[1])
				sh(t, 0, c[2])
				reach(t, 0, address(1))
			}
		})
	}
}

// A neighbour's kernel remembers how far a station's frames have counted, and a card
// that joins again counts from 0.
func TestAQuickRestartIsNoBlackHole(t *testing.T) {
	for _, mode := range []string{"ibss", "mesh"} {
		t.Run(mode, func(t *testing.T) {
			begin(t, mode == "mesh", "0-1")
			args := "--adhoc wlan0 --radio-mode " + mode
			start(t, 0, args)
			d := start(t, 1, args)
			reach(t, 0, address(1))
			for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGKILL, syscall.SIGTERM, syscall.SIGKILL} {
				sh(t, 0, "ping -q -c 300 -i 0.005 "+address(1).String())
				_ = d.end(signal)
				began := time.Now() // The guest's clock counts instructions, so load cannot fail this.
				d = start(t, 1, args)
				took := reach(t, 0, address(1)).Sub(began)
				if t.Log(signal, took); took > 5*time.Second {
					t.Errorf("after %v it took %v", signal, took)
				}
			}
		})
	}
}
