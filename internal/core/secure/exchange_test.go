package secure

import (
	"bytes"
	"crypto/ecdh"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/flynn/noise"
)

func TestTheExchangeAgreesWithTheLibrarys(t *testing.T) {
	generate := func(f noise.DHFunc, seed byte) noise.DHKey {
		key, err := f.GenerateKeypair(rand.NewChaCha8([32]byte{seed}))
		if err != nil {
			t.Fatal(err)
		}
		return key
	}
	static, remote := generate(noise.DH25519, 1), generate(noise.DH25519, 2)
	var e exchange
	e.static, _ = ecdh.X25519().NewPrivateKey(static.Private)
	ephemeral := generate(&e, 3)
	if !reflect.DeepEqual(ephemeral, generate(noise.DH25519, 3)) {
		t.Error("the same randomness gave another key")
	}
	for _, key := range []noise.DHKey{static, ephemeral} {
		// The second is of low order, and the third too short.
		for _, public := range [][]byte{remote.Public, make([]byte, 32), {1}} {
			got, err := e.DH(key.Private, public)
			if want, wantErr := noise.DH25519.DH(key.Private, public); !bytes.Equal(got, want) || (err == nil) != (wantErr == nil) {
				t.Errorf("with %x: got %x, %v, want %x, %v", public, got, err, want, wantErr)
			}
		}
	}
}
