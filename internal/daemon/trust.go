package daemon

import (
	"context"
	"fmt"
	"time"

	"github.com/shar-mesh/shar/internal/config"
)

const revokedWarning = "this node's certificate is revoked, so no node links with it: start with a new --state-dir, and enroll again"

// trust is what decides who may join.
type trust struct {
	keys [][32]byte
}

func loadTrust(cfg *config.Config) (t trust, err error) {
	t.keys, err = readKeys(cfg)
	return t, err
}

func readKeys(cfg *config.Config) ([][32]byte, error) {
	keys, err := cfg.Keys()
	var secrets [][32]byte
	for _, key := range keys {
		secrets = append(secrets, key.Bytes())
	}
	return secrets, err
}

// reloadKeys reads the key file again. If that fails, the old keys stay in use.
func (d *Daemon) reloadKeys(ctx context.Context) {
	if d.cfg.KeyFile == "" {
		d.log.Info("there is no key file to read again")
		return
	}
	// Stretching a passphrase takes too long for the loop.
	keys, err := readKeys(d.cfg)
	_ = d.ask(ctx, func(now time.Duration) { // It fails only while stopping.
		if err != nil {
			d.setNotice(noticeKeyFile, fmt.Errorf("the old mesh keys stay in use: %w", err))
			return
		}
		d.setNotice(noticeKeyFile, nil)
		d.trust.keys = keys
		d.station.SetKeys(now, keys)
		d.log.Info("read the key file again", "keys", len(keys))
	})
}
