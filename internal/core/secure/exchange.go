package secure

import (
	"crypto/ecdh"
	"crypto/subtle"
	"errors"
	"io"

	"github.com/flynn/noise"
)

// exchange is noise.DH25519 for one handshake. That one takes private keys as bytes, and
// works their public keys out again for each use, which doubles a handshake's cost.
type exchange struct{ static, ephemeral *ecdh.PrivateKey }

func (*exchange) DHLen() int     { return noise.DH25519.DHLen() }
func (*exchange) DHName() string { return noise.DH25519.DHName() }

func (e *exchange) GenerateKeypair(random io.Reader) (noise.DHKey, error) {
	private := make([]byte, e.DHLen())
	_, err := io.ReadFull(random, private)
	if err != nil {
		return noise.DHKey{}, err
	}
	if e.ephemeral, err = ecdh.X25519().NewPrivateKey(private); err != nil {
		return noise.DHKey{}, err
	}
	return noise.DHKey{Private: private, Public: e.ephemeral.PublicKey().Bytes()}, nil
}

func (e *exchange) DH(private, public []byte) ([]byte, error) {
	remote, err := ecdh.X25519().NewPublicKey(public)
	if err != nil {
		return nil, err
	}
	if e.ephemeral != nil && subtle.ConstantTimeCompare(private, e.ephemeral.Bytes()) == 1 {
		return e.ephemeral.ECDH(remote)
	}
	if e.static != nil && subtle.ConstantTimeCompare(private, e.static.Bytes()) == 1 {
		return e.static.ECDH(remote)
	}
	return nil, errors.New("the handshake has no such key")
}
