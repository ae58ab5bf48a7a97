// Package trust gathers what decides who may join: the mesh keys, or an authority with
// this node's certificate and the revocations stored so far.
package trust

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/core/secure"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

// Source is what a node was told. With neither keys nor an authority, the mesh is open.
type Source struct {
	Keys     []identity.Key
	CA, Cert string // paths
	StateDir string
	// ID and Name must be the certificate's, or zero.
	ID   shar.ID
	Name string
}

// Trust is a Source with its files read, and with the certificate's ID and Name.
type Trust struct {
	Source
	// The rest is for a mesh with an authority.
	Credentials     *secure.Credentials
	Revocations     [][]byte
	RevocationsPath string
	certificate     authority.Certificate
}

// Load reads and checks the files.
func Load(s Source) (*Trust, error) {
	t := &Trust{Source: s}
	if s.CA == "" {
		return t, nil
	}
	signer, err := ca.ReadKind(s.CA, ca.PublicKey)
	if err != nil {
		return nil, fmt.Errorf("--ca: %w", err)
	}
	signed, err := ca.ReadKind(s.Cert, ca.Certificate)
	if err != nil {
		return nil, fmt.Errorf("--cert: %w", err)
	}
	t.Credentials = &secure.Credentials{Authority: authority.Key(signer[0]), Certificate: signed[0]}
	t.certificate, err = authority.Verify(t.Credentials.Authority, signed[0])
	switch c := t.certificate; {
	case err != nil:
		return nil, fmt.Errorf("%s was not signed by the authority in %s: check both paths, or have it signed again", s.Cert, s.CA)
	case s.ID != 0 && s.ID != c.ID:
		return nil, fmt.Errorf("%s is for node %d, not %d: leave --id out", s.Cert, c.ID, s.ID)
	case s.Name != "" && s.Name != c.Name:
		return nil, fmt.Errorf("%s is for the name %q, not %q: leave --name out", s.Cert, c.Name, s.Name)
	}
	t.ID, t.Name = t.certificate.ID, t.certificate.Name

	// Each authority has its own file, so that moving to another loses nothing.
	t.RevocationsPath = filepath.Join(s.StateDir, "revocations-"+ca.Fingerprint(t.Credentials.Authority))
	if t.Revocations, err = ca.ReadRevocations(t.RevocationsPath); err != nil {
		return nil, fmt.Errorf("%w, or delete it to learn the revocations from the neighbors", err)
	}
	return t, nil
}

// Adopt completes the credentials with the private keys that they are for.
func (t *Trust) Adopt(node *identity.Identity) error {
	if t.Credentials == nil {
		return nil
	}
	if c := t.certificate; !slices.Equal(ca.KeyOf(node).Data, slices.Concat(c.SigningKey[:], c.ExchangeKey[:])) {
		return t.OtherKeyError()
	}
	t.Credentials.SigningKey, t.Credentials.ExchangeKey = node.SigningKey(), node.ExchangeKey()
	return nil
}

// OtherKeyError says that the state directory lacks the key that was certified.
func (t *Trust) OtherKeyError() error {
	return fmt.Errorf("%s is for another key than the one in %s: check --state-dir, or have the key that 'shard ca show' prints signed", t.Cert, t.StateDir)
}

// RevocationsError explains a station's refusal of the stored revocations.
func (t *Trust) RevocationsError(err error) error {
	return fmt.Errorf("%s: %w: delete it to learn the revocations from the neighbors", t.RevocationsPath, err)
}

// StoreRevocations replaces the stored list.
func (t *Trust) StoreRevocations(list [][]byte) error {
	return identity.WriteState(t.RevocationsPath, ca.FormatRevocations(list))
}

// Secrets returns the mesh keys themselves.
func (t *Trust) Secrets() (secrets [][32]byte) {
	for _, key := range t.Keys {
		secrets = append(secrets, key.Bytes())
	}
	return secrets
}

// Warnings says which passphrases may not be meant as such.
func (t *Trust) Warnings() (list []string) {
	for _, key := range t.Keys {
		if key.Warning != "" {
			list = append(list, key.Warning)
		}
	}
	return list
}
