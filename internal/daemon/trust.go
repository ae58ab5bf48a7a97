package daemon

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

// trust is what decides who may join.
type trust struct {
	keys meshKeys

	// The rest is for a mesh with an authority.
	credentials     *secure.Credentials
	certificate     authority.Certificate
	revocations     [][]byte
	revocationsPath string
}

// loadTrust reads the files that the options name. A certificate sets the ID and
// the name among those options.
func loadTrust(cfg *config.Config) (t trust, err error) {
	if t.keys, err = cfg.Keys(); err != nil || cfg.CA == "" {
		return t, err
	}
	signer, err := ca.ReadKind(cfg.CA, ca.PublicKey)
	if err != nil {
		return t, fmt.Errorf("--ca: %w", err)
	}
	signed, err := ca.ReadKind(cfg.Cert, ca.Certificate)
	if err != nil {
		return t, fmt.Errorf("--cert: %w", err)
	}
	t.credentials = &secure.Credentials{Authority: authority.Key(signer[0]), Certificate: signed[0]}
	t.certificate, err = authority.Verify(t.credentials.Authority, signed[0])
	switch c := t.certificate; {
	case err != nil:
		return t, fmt.Errorf("%s was not signed by the authority in %s: check both paths, or have it signed again", cfg.Cert, cfg.CA)
	case cfg.ID != 0 && cfg.ID != c.ID:
		return t, fmt.Errorf("%s is for node %d, not %d: leave --id out", cfg.Cert, c.ID, cfg.ID)
	case cfg.Name != "" && cfg.Name != c.Name:
		return t, fmt.Errorf("%s is for the name %q, not %q: leave --name out", cfg.Cert, c.Name, cfg.Name)
	}
	cfg.ID, cfg.Name = t.certificate.ID, t.certificate.Name

	// Each authority has its own file, so that moving to another loses nothing.
	t.revocationsPath = filepath.Join(cfg.StateDir, "revocations-"+ca.Fingerprint(t.credentials.Authority))
	if t.revocations, err = ca.ReadRevocations(t.revocationsPath); err != nil {
		return t, fmt.Errorf("%w, or delete it to learn the revocations from the neighbors", err)
	}
	return t, nil
}

// adopt completes the credentials with the private keys that they are for.
func (t *trust) adopt(cfg *config.Config, node *identity.Identity) error {
	if t.credentials == nil {
		return nil
	}
	if c := t.certificate; !slices.Equal(ca.KeyOf(node).Data, slices.Concat(c.SigningKey[:], c.ExchangeKey[:])) {
		return errOtherKey(cfg)
	}
	t.credentials.SigningKey, t.credentials.ExchangeKey = node.SigningKey(), node.ExchangeKey()
	return nil
}

func errOtherKey(cfg *config.Config) error {
	return fmt.Errorf("%s is for another key than the one in %s: check --state-dir, or have the key that 'shard ca show' prints signed", cfg.Cert, cfg.StateDir)
}

// describe says what was read, a line for each item, with no secret.
func (t *trust) describe(cfg *config.Config) (lines []string) {
	for i, key := range t.keys {
		use := "accepted only"
		if i == 0 {
			use = "used to send"
		}
		lines = append(lines, fmt.Sprintf("%s: %s, %s", key.Source, key.Describe(), use))
	}
	if cfg.KeyFile != "" && os.Getenv(config.KeyVariable) != "" {
		lines = append(lines, config.KeyVariable+": not used, since there is a key file")
	}
	if t.credentials != nil {
		lines = append(lines,
			fmt.Sprintf("%s: the authority with the fingerprint %s", cfg.CA, ca.Fingerprint(t.credentials.Authority)),
			fmt.Sprintf("%s: a certificate for node %d, named %q", cfg.Cert, t.certificate.ID, t.certificate.Name))
	}
	for _, warning := range t.keys.warnings() {
		lines = append(lines, "warning: "+warning)
	}
	return lines
}

type meshKeys []identity.Key

func (keys meshKeys) secrets() (secrets [][32]byte) {
	for _, key := range keys {
		secrets = append(secrets, key.Bytes())
	}
	return secrets
}

func (keys meshKeys) warnings() (list []string) {
	for _, key := range keys {
		if key.Warning != "" {
			list = append(list, key.Warning)
		}
	}
	return list
}

func (d *Daemon) logKeyWarnings() {
	for _, warning := range d.trust.keys.warnings() {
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
	keys, err := d.cfg.Keys()
	_ = d.ask(ctx, func(now time.Duration) { // It fails only while stopping.
		if err != nil {
			d.setNotice(noticeKeyFile, fmt.Errorf("the old mesh keys stay in use: %w", err))
			return
		}
		d.setNotice(noticeKeyFile, nil)
		d.trust.keys = keys
		d.station.SetKeys(now, d.trust.keys.secrets())
		d.log.Info("read the key file again", "keys", len(keys))
		d.logKeyWarnings()
	})
}
