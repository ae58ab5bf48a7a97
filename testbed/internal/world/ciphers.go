package world

import (
	"crypto/cipher"
	"sync"

	"github.com/shar-mesh/shar/internal/core/secure"
)

// maxUnclaimed bounds the ciphers of handshakes that only one end has finished.
const maxUnclaimed = 1 << 16

// Ciphers gives both ends of a link the same expanded key, which saves 6 kB a station. A cipher
// has no state, and ends that derive different keys still get different ones.
type Ciphers struct {
	mu        sync.Mutex
	unclaimed map[[32]byte]cipher.AEAD
}

// For is a station.Config.Cipher.
func (c *Ciphers) For(key [32]byte) (cipher.AEAD, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if aead, ok := c.unclaimed[key]; ok {
		delete(c.unclaimed, key)
		return aead, nil
	}
	aead, err := secure.NewCipher(key)
	if err != nil {
		return nil, err
	}
	if c.unclaimed == nil || len(c.unclaimed) >= maxUnclaimed {
		c.unclaimed = map[[32]byte]cipher.AEAD{}
	}
	c.unclaimed[key] = aead
	return aead, nil
}
