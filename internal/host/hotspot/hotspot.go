// Package hotspot makes a Wi-Fi card a WPA2 access point: through NetworkManager if
// that has the card, and otherwise through hostapd. It sets no addresses.
package hotspot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/shar-mesh/shar/internal/host/wifi"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/text/warnings"
)

const (
	// MaxName is the length of the longest SSID, in bytes.
	MaxName                      = 32
	minPassphrase, maxPassphrase = 8, 63

	startWithin           = 30 * time.Second
	firstRetry, lastRetry = time.Second, 30 * time.Second
)

// Config describes an access point.
type Config struct {
	Interface, Name, Passphrase string
	Channel                     int
}

func (c *Config) on5GHz() bool { return wifi.Frequency(c.Channel) > 5000 }

// ReadPassphrase reads a private file of one line.
func ReadPassphrase(path string) (string, error) {
	text, err := identity.ReadPrivate(path, "hotspot's passphrase file")
	if err != nil {
		return "", err
	}
	text = strings.Trim(text, "\n")
	if len(text) < minPassphrase || len(text) > maxPassphrase || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", fmt.Errorf("%s is not a WPA2 passphrase: write one line of %d to %d ASCII characters", path, minPassphrase, maxPassphrase)
	}
	return text, nil
}

// Hotspot is an access point that is started again whenever it ends.
type Hotspot struct {
	Warnings warnings.Current

	cancel context.CancelFunc
	done   chan struct{}
}

// Start returns once the access point is up.
func Start(c Config, log *slog.Logger) (*Hotspot, error) {
	ctx, cancel := context.WithCancel(context.Background())
	h := &Hotspot{cancel: cancel, done: make(chan struct{})}
	first := make(chan error, 1)
	go func() {
		defer close(h.done)
		wasUp := false
		for gap := firstRetry; ctx.Err() == nil; gap = min(2*gap, lastRetry) {
			err := c.run(ctx, func(through string) {
				log.Info("the hotspot is up", "interface", c.Interface, "name", c.Name, "channel", c.Channel, "through", through)
				if h.Warnings.Set(log, nil); !wasUp {
					first <- nil
				}
				wasUp, gap = true, firstRetry
			})
			if !wasUp {
				first <- err
				return
			}
			if ctx.Err() == nil {
				h.Warnings.Set(log, []string{"the hotspot is down, and is tried again: " + err.Error()})
			}
			select {
			case <-time.After(gap):
			case <-ctx.Done():
			}
		}
	}()
	if err := <-first; err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

// Close ends the access point.
func (h *Hotspot) Close() {
	h.cancel()
	<-h.done
}

// run calls up once the access point works, and returns why it has ended.
func (c *Config) run(ctx context.Context, up func(through string)) error {
	card, err := wifi.Inspect(c.Interface)
	if problem, ok := errors.AsType[*wifi.Problem](err); ok && problem.Check == "card" {
		return fmt.Errorf("%s is not a Wi-Fi card: give --guests one that 'iw dev' shows, or leave --hotspot out", c.Interface)
	}
	if err != nil {
		return err
	}
	run, through := c.runHostapd, "hostapd"
	if card.Managed() {
		run, through = c.runNetworkManager, "NetworkManager"
	} else if card.Busy {
		return fmt.Errorf("%s is already in a network: leave that with 'sudo ip link set %[1]s down', or if it is an access point, leave --hotspot out", c.Interface)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	late := time.AfterFunc(startWithin, func() { cancel(fmt.Errorf("it did not come up within %v", startWithin)) })
	defer late.Stop()
	if err = run(ctx, func() { late.Stop(); up(through) }); ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if errors.Is(err, errNoHostapd) {
		return err
	}
	return fmt.Errorf("%s cannot keep an access point on %s (%w): check that 'iw list' has the mode AP and allows channel %d, and see 'sudo rfkill'", through, c.Interface, err, c.Channel)
}
