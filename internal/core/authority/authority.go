// Package authority is a mesh's certificate authority: certificates that bind
// an ID and a name to a node's public keys, and revocations of those keys.
// Neither bears a date, so nothing depends on a correct clock.
package authority

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/shar-mesh/shar"
)

// format is the first byte of a certificate and of a revocation.
const format = 1

// What each signature is of, so that none can stand for another.
const (
	certificateContext = "shar certificate\x00"
	revocationContext  = "shar revocation\x00"
)

// MaxName bounds the name in a certificate.
const MaxName = 63

// Key is a public key: Ed25519 for signing, or X25519 for exchange.
type Key = [32]byte

// Certificate says that the holder of two keys is a node of the mesh.
type Certificate struct {
	ID          shar.ID
	Name        string
	SigningKey  Key
	ExchangeKey Key
}

// certificateHead is the format, the ID, both keys and the name's length.
const certificateHead = 1 + 4 + 32 + 32 + 1

// Sign returns the certificate in its stored and transmitted form.
func (c Certificate) Sign(authority ed25519.PrivateKey) ([]byte, error) {
	if c.ID == 0 || len(c.Name) > MaxName {
		return nil, fmt.Errorf("a certificate needs an ID above 0 and a name of at most %d bytes", MaxName)
	}
	b := binary.BigEndian.AppendUint32([]byte{format}, uint32(c.ID))
	b = append(append(b, c.SigningKey[:]...), c.ExchangeKey[:]...)
	b = append(append(b, byte(len(c.Name))), c.Name...)
	return sign(authority, certificateContext, b), nil
}

// Parse reads a certificate without checking who signed it.
func Parse(b []byte) (Certificate, error) {
	switch {
	case len(b) > 0 && b[0] != format:
		return Certificate{}, fmt.Errorf("the certificate has format %d, which this release does not read: upgrade shard", b[0])
	case len(b) < certificateHead || b[certificateHead-1] > MaxName ||
		len(b) != certificateHead+int(b[certificateHead-1])+ed25519.SignatureSize:
		return Certificate{}, errors.New("the certificate is damaged: have it signed again")
	}
	return Certificate{
		ID:         shar.ID(binary.BigEndian.Uint32(b[1:])),
		SigningKey: Key(b[5:]), ExchangeKey: Key(b[37:]),
		Name: string(b[certificateHead : len(b)-ed25519.SignatureSize]),
	}, nil
}

// Verify reads a certificate and checks that the authority signed it.
func Verify(authority Key, b []byte) (Certificate, error) {
	c, err := Parse(b)
	if err == nil && !verify(authority, certificateContext, b) {
		return Certificate{}, errors.New("the certificate was not signed by this mesh's authority")
	}
	return c, err
}

// Revoke returns the revocation of every certificate for a signing key.
func Revoke(authority ed25519.PrivateKey, signingKey Key) []byte {
	return sign(authority, revocationContext, append([]byte{format}, signingKey[:]...))
}

// Revoked returns the signing key that a revocation names, unchecked.
func Revoked(b []byte) (Key, error) {
	if len(b) != 1+32+ed25519.SignatureSize || b[0] != format {
		return Key{}, errors.New("the revocation is damaged, or from a later release")
	}
	return Key(b[1:]), nil
}

// VerifyRevocation is Revoked, if the authority signed the revocation.
func VerifyRevocation(authority Key, b []byte) (Key, error) {
	key, err := Revoked(b)
	if err == nil && !verify(authority, revocationContext, b) {
		return Key{}, errors.New("the revocation was not signed by this mesh's authority")
	}
	return key, err
}

func sign(key ed25519.PrivateKey, context string, body []byte) []byte {
	return append(bytes.Clone(body), ed25519.Sign(key, append([]byte(context), body...))...)
}

func verify(key Key, context string, signed []byte) bool {
	n := len(signed) - ed25519.SignatureSize
	return ed25519.Verify(key[:], append([]byte(context), signed[:n]...), signed[n:])
}
