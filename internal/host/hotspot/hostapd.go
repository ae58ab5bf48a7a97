package hotspot

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"
)

const (
	stopWithin = 5 * time.Second
	quoteLines = 4 // of a hostapd that fails to start, which gives the cause first
)

var errNoHostapd = errors.New("--hotspot needs hostapd, or a card that NetworkManager manages: install hostapd")

// hostapdConfig has the name in hex, so that no character in it is hostapd's syntax.
func (c *Config) hostapdConfig() string {
	band := "g"
	if c.on5GHz() {
		band = "a"
	}
	return fmt.Sprintf(`interface=%s
ssid2=%x
utf8_ssid=1
hw_mode=%s
channel=%d
ieee80211n=1
wmm_enabled=1
wpa=2
wpa_key_mgmt=WPA-PSK
rsn_pairwise=CCMP
wpa_passphrase=%s
`, c.Interface, c.Name, band, c.Channel, c.Passphrase)
}

// runHostapd hands the config over by a pipe, so that the passphrase is in no second file.
func (c *Config) runHostapd(ctx context.Context, up func()) error {
	// The kernel ends the child when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd := exec.CommandContext(ctx, "hostapd", "/proc/self/fd/0")
	cmd.Stdin, cmd.SysProcAttr = strings.NewReader(c.hostapdConfig()), endsWithUs()
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, stopWithin
	output, err := cmd.StdoutPipe()
	if cmd.Stderr = cmd.Stdout; err == nil {
		err = cmd.Start()
	}
	if errors.Is(err, exec.ErrNotFound) {
		return errNoHostapd
	}
	if err != nil {
		return err
	}
	var first []string
	wasUp := false
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if line := strings.TrimSpace(lines.Text()); line == c.Interface+": AP-ENABLED" {
			wasUp = true
			up()
		} else if len(first) < quoteLines {
			first = append(first, line)
		}
	}
	_, _ = io.Copy(io.Discard, output) // A line too long to scan must not stall it.
	_ = cmd.Wait()                     // Its state is reported, whatever that is.
	if wasUp {
		return fmt.Errorf("it ended, with %v", cmd.ProcessState)
	}
	return fmt.Errorf("it said %q", strings.Join(first, "; "))
}
