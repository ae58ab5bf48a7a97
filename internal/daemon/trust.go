package daemon

import (
	"context"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/internal/keystore/trust"
)

// loadTrust reads the keys and files that the options name. A certificate sets the ID
// and the name among those options.
func loadTrust(cfg *config.Config) (*trust.Trust, error) {
	keys, err := readKeys(cfg)
	if err != nil {
		return nil, err
	}
	t, err := trust.Load(trust.Source{Keys: keys, CA: cfg.CA, Cert: cfg.Cert, StateDir: cfg.StateDir, ID: cfg.ID, Name: cfg.Name})
	if err == nil {
		cfg.ID, cfg.Name = t.ID, t.Name
	}
	return t, err
}

func readKeys(cfg *config.Config) ([]identity.Key, error) {
	keys, err := cfg.Keys()
	if len(keys) > 0 {
		debug.FreeOSMemory() // Stretching a passphrase takes 24 MiB, which an idle daemon would keep for minutes.
	}
	return keys, err
}

// describeTrust says what was read, a line for each item, with no secret.
func describeTrust(t *trust.Trust, cfg *config.Config) (lines []string) {
	for i, key := range t.Keys {
		use := "accepted only"
		if i == 0 {
			use = "used to send"
		}
		lines = append(lines, fmt.Sprintf("%s: %s, %s", key.Source, key.Describe(), use))
	}
	if cfg.KeyFile != "" && os.Getenv(config.KeyVariable) != "" {
		lines = append(lines, config.KeyVariable+": not used, since there is a key file")
	}
	if t.Credentials != nil {
		lines = append(lines,
			fmt.Sprintf("%s: the authority with the fingerprint %s", cfg.CA, ca.Fingerprint(t.Credentials.Authority)),
			fmt.Sprintf("%s: a certificate for node %d, named %q", cfg.Cert, t.ID, t.Name))
	}
	for _, warning := range t.Warnings() {
		lines = append(lines, "warning: "+warning)
	}
	return lines
}

func (d *Daemon) logKeyWarnings() {
	for _, warning := range d.trust.Warnings() {
		d.log.Warn(warning)
	}
}

// reloadKeys reads the key file again. If that fails, the old keys stay in use.
func (d *Daemon) reloadKeys(ctx context.Context) {
	if d.cfg.KeyFile == "" {
		d.log.Info("there is no key file to read again")
		return
	}
	// Stretching a passphrase takes too long for the loop.
	keys, err := readKeys(d.cfg)
	_ = d.node.Ask(ctx, func(now time.Duration) { // It fails only while stopping.
		if err != nil {
			d.aboutKeyFile = []string{"the old mesh keys stay in use: " + err.Error()}
			d.log.Warn(d.aboutKeyFile[0])
			return
		}
		d.aboutKeyFile, d.trust.Keys = nil, keys
		d.node.SetKeys(now, d.trust.Secrets())
		d.log.Info("read the key file again", "keys", len(keys))
		d.logKeyWarnings()
	})
}
