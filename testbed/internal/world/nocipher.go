package world

import (
	"crypto/cipher"
	"errors"
)

const nonceSize, tagSize = 12, 16 // as in AES-GCM

var errWrongTag = errors.New("sealed under another key or nonce")

// plaintext stands in for a cipher in the largest runs. It hides and protects nothing, but adds as
// many bytes as the real one, and refuses what was sealed under another key or nonce.
type plaintext [tagSize]byte

// NoCipher is a station.Config.Cipher that takes almost no time or memory.
func NoCipher(key [32]byte) (cipher.AEAD, error) {
	p := plaintext(key[:])
	return &p, nil
}

func (*plaintext) NonceSize() int { return nonceSize }
func (*plaintext) Overhead() int  { return tagSize }

func (p *plaintext) tag(nonce []byte) [tagSize]byte {
	tag := *p
	for i, b := range nonce {
		tag[i] ^= b
	}
	return tag
}

func (p *plaintext) Seal(dst, nonce, text, _ []byte) []byte {
	tag := p.tag(nonce)
	return append(append(dst, text...), tag[:]...)
}

func (p *plaintext) Open(dst, nonce, sealed, _ []byte) ([]byte, error) {
	end := len(sealed) - tagSize
	if end < 0 || [tagSize]byte(sealed[end:]) != p.tag(nonce) {
		return nil, errWrongTag
	}
	return append(dst, sealed[:end]...), nil
}
