// Package secure decides whom a station trusts, and makes the keys of its links
// and sessions with a Noise handshake. It has no clock, and takes its randomness
// from the caller.
package secure

import (
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"golang.org/x/crypto/blake2s"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
)

// Mode is a set of bits that say what a station asks of others. Zero is open.
type Mode int

// The bits of a Mode.
const (
	Keyed     Mode = 1
	Certified Mode = 2
)

func (m Mode) String() string {
	switch m {
	case 0:
		return "open"
	case Keyed:
		return "key"
	case Certified, Certified | Keyed:
		return "authority"
	}
	return "unknown"
}

// MaxRevocations bounds the revocations that a station keeps.
const MaxRevocations = 8192

// Credentials are a station's part in a mesh with an authority.
type Credentials struct {
	Authority   authority.Key
	Certificate []byte
	SigningKey  ed25519.PrivateKey
	ExchangeKey *ecdh.PrivateKey
}

// MeshKey is one of the mesh's keys, ready for use.
type MeshKey struct {
	psk   [32]byte
	hello hash.Hash
}

// Trust is one station's keys and revocations. One goroutine owns it.
type Trust struct {
	// Cipher expands the keys that handshakes give. It starts as NewCipher.
	Cipher func(key [32]byte) (cipher.AEAD, error)

	mesh   string
	fanout int
	mode   Mode
	keys   []*MeshKey
	creds  *Credentials
	random io.Reader

	revoked     map[authority.Key][]byte
	revocations [][]byte
	verified    map[string]authority.Certificate
	sum         [blake2s.Size]byte
}

// New returns the trust of a station in a mesh. With no keys and no credentials
// the mesh is open: its key is one that anybody can work out.
func New(mesh string, fanout int, keys [][32]byte, creds *Credentials, random io.Reader) *Trust {
	t := &Trust{Cipher: NewCipher, mesh: mesh, fanout: fanout, creds: creds, random: random}
	if creds != nil {
		t.mode = Certified
		t.revoked, t.verified = map[authority.Key][]byte{}, map[string]authority.Certificate{}
	}
	switch {
	case len(keys) > 0:
		t.mode |= Keyed
	case creds != nil:
		keys = [][32]byte{creds.Authority}
	default:
		keys = [][32]byte{{}}
	}
	t.setKeys(keys)
	return t
}

// Mode returns what this station asks of others.
func (t *Trust) Mode() Mode { return t.mode }

// SetKeys replaces the keys of a keyed mesh. The first is used to send, and all
// are accepted.
func (t *Trust) SetKeys(keys [][32]byte) {
	if t.mode&Keyed != 0 && len(keys) > 0 {
		t.setKeys(keys)
	}
}

func (t *Trust) setKeys(keys [][32]byte) {
	old := t.keys
	t.keys = nil
	for _, secret := range keys {
		k := &MeshKey{psk: derive("handshake", secret)}
		if i := slices.IndexFunc(old, func(o *MeshKey) bool { return o.psk == k.psk }); i >= 0 {
			k = old[i]
		} else {
			helloKey := derive("hello", secret)
			k.hello, _ = blake2s.New256(helloKey[:]) // fails only for a longer key
		}
		t.keys = append(t.keys, k)
	}
}

func derive(purpose string, secret [32]byte) [32]byte {
	return sha256.Sum256(append([]byte("shar "+purpose+"\x00"), secret[:]...))
}

// Accepts reports whether a key is still one of the mesh's.
func (t *Trust) Accepts(k *MeshKey) bool { return slices.Contains(t.keys, k) }

func (t *Trust) tag(k *MeshKey, body []byte) []byte {
	k.hello.Reset()
	k.hello.Write(body)
	return k.hello.Sum(t.sum[:0])
}

// TagHello appends size bytes of a MAC to a hello.
func (t *Trust) TagHello(hello []byte, size int) []byte {
	return append(hello, t.tag(t.keys[0], hello)[:size]...)
}

// CheckHello returns the key that made a hello's MAC, or nil.
func (t *Trust) CheckHello(body, tag []byte) *MeshKey {
	for _, k := range t.keys {
		if subtle.ConstantTimeCompare(t.tag(k, body)[:len(tag)], tag) == 1 {
			return k
		}
	}
	return nil
}

// ErrRevoked is the error for a certificate that has been revoked.
var ErrRevoked = errors.New("its certificate is revoked")

// RevokedError is ErrRevoked, with the revocation.
type RevokedError struct{ Revocation []byte }

func (RevokedError) Error() string { return ErrRevoked.Error() }
func (RevokedError) Unwrap() error { return ErrRevoked }

// certificate checks that a certificate is the authority's, for an ID, and not
// revoked.
func (t *Trust) certificate(raw []byte, id shar.ID) (authority.Certificate, error) {
	c, known := t.verified[string(raw)]
	if !known {
		var err error
		if c, err = authority.Verify(t.creds.Authority, raw); err != nil {
			return c, err
		}
		if len(t.verified) >= 1024 {
			clear(t.verified)
		}
		t.verified[string(raw)] = c
	}
	switch {
	case c.ID != id:
		return c, fmt.Errorf("its certificate is for node %v", c.ID)
	case t.revoked[c.SigningKey] != nil:
		return c, RevokedError{t.revoked[c.SigningKey]}
	}
	return c, nil
}

// Revoke adds a revocation, and reports whether it is new.
func (t *Trust) Revoke(raw []byte) (bool, error) {
	if t.creds == nil {
		return false, errors.New("this mesh has no authority")
	}
	if key, err := authority.Revoked(raw); err != nil || t.revoked[key] != nil {
		return false, err
	}
	key, err := authority.VerifyRevocation(t.creds.Authority, raw)
	if err != nil {
		return false, err
	}
	if len(t.revocations) >= MaxRevocations {
		return false, fmt.Errorf("there are already %d revocations: move the mesh to a new authority", MaxRevocations)
	}
	t.revoked[key] = slices.Clone(raw)
	t.revocations = append(t.revocations, t.revoked[key])
	return true, nil
}

// Revocations lists all that are known, oldest first.
func (t *Trust) Revocations() [][]byte { return t.revocations }

// Revoked reports whether a peer's certificate has been revoked.
func (t *Trust) Revoked(p Peer) bool { return t.RevocationOf(p) != nil }

// RevocationOf returns the revocation of a peer's certificate, or nil.
func (t *Trust) RevocationOf(p Peer) []byte { return t.revoked[p.Certificate.SigningKey] }

// AboutSelf reports whether a revocation, sound or not, names this station's key.
func (t *Trust) AboutSelf(raw []byte) bool {
	key, err := authority.Revoked(raw)
	return err == nil && t.creds != nil && key == authority.Key(t.creds.SigningKey[32:])
}

// SelfRevoked reports whether this station's own certificate has been.
func (t *Trust) SelfRevoked() bool {
	return t.creds != nil && t.revoked[authority.Key(t.creds.SigningKey[32:])] != nil
}

const recordContext = "shar record\x00"

// Prove returns a signature of a record, followed by the certificate.
func (t *Trust) Prove(record []byte) []byte {
	return append(ed25519.Sign(t.creds.SigningKey, append([]byte(recordContext), record...)), t.creds.Certificate...)
}

// ProofRevoked reports whether what Prove returned, and Proven has accepted, is revoked by now.
func (t *Trust) ProofRevoked(proof []byte) bool {
	c, err := authority.Parse(proof[min(len(proof), ed25519.SignatureSize):])
	return err == nil && t.revoked[c.SigningKey] != nil
}

// ErrUnproven is the error for a record that its owner has not signed.
var ErrUnproven = errors.New("the record is not signed by its owner")

// Proven checks what Prove returned for a record of an owner.
func (t *Trust) Proven(owner shar.ID, record, proof []byte) (authority.Certificate, error) {
	if len(proof) < ed25519.SignatureSize {
		return authority.Certificate{}, ErrUnproven
	}
	c, err := t.certificate(proof[ed25519.SignatureSize:], owner)
	if err == nil && !ed25519.Verify(c.SigningKey[:], append([]byte(recordContext), record...), proof[:ed25519.SignatureSize]) {
		err = ErrUnproven
	}
	return c, err
}
