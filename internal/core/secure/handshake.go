package secure

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/flynn/noise"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
)

// MaxHandshake bounds a handshake message.
const MaxHandshake = 1024

// ErrNotOurs is the error for a message that was made with none of our keys, or
// for somebody else. Anyone can cause it, so it deserves no log line.
var ErrNotOurs = errors.New("the handshake is not for this mesh and key")

// Peer is who was at the other end of a handshake.
type Peer struct {
	Certificate authority.Certificate // zero without an authority
	Key         *MeshKey
}

// Keys are the result of a handshake.
type Keys struct {
	Send, Receive cipher.AEAD
	Peer          Peer
	// Binding is the same at both ends, and new for each handshake.
	Binding uint64
}

// Handshake is one end of Noise_NNpsk0_25519_AESGCM_SHA256, or with an
// authority of Noise_IXpsk0, whose static keys the certificates vouch for. Both
// take two messages. The first can be replayed, so a responder must not use its
// keys until it has received something under them.
type Handshake struct {
	trust *Trust
	state *noise.HandshakeState
	other shar.ID
	peer  Peer
}

func (t *Trust) begin(initiator bool, key *MeshKey, other shar.ID, context []byte) (*Handshake, error) {
	dh := new(exchange)
	cfg := noise.Config{
		CipherSuite: noise.NewCipherSuite(dh, noise.CipherAESGCM, noise.HashSHA256),
		Random:      t.random, Pattern: noise.HandshakeNN, Initiator: initiator,
		Prologue:     fmt.Appendf(nil, "shar\x00%d\x00%s\x00%s", t.fanout, t.mesh, context),
		PresharedKey: key.psk[:],
	}
	if t.creds != nil {
		cfg.Pattern, dh.static = noise.HandshakeIX, t.creds.ExchangeKey
		cfg.StaticKeypair = noise.DHKey{Private: t.creds.ExchangeKey.Bytes(), Public: t.creds.ExchangeKey.PublicKey().Bytes()}
	}
	state, err := noise.NewHandshakeState(cfg)
	return &Handshake{trust: t, state: state, other: other, peer: Peer{Key: key}}, err
}

// Initiate makes the first message. The context names the purpose and both
// ends, and must be the same at both. A nil key means the one that we send with.
func (t *Trust) Initiate(key *MeshKey, other shar.ID, context, payload []byte) (*Handshake, []byte, error) {
	if !t.Accepts(key) {
		key = t.keys[0]
	}
	h, err := t.begin(true, key, other, context)
	if err != nil {
		return nil, nil, err
	}
	msg, _, _, err := h.state.WriteMessage(nil, h.wrap(payload))
	return h, msg, err
}

// Accept reads a first message. It costs no public-key operation until the
// message has proved to be under a mesh key.
func (t *Trust) Accept(other shar.ID, context, msg []byte) (*Handshake, []byte, error) {
	if len(msg) > MaxHandshake {
		return nil, nil, ErrNotOurs
	}
	for _, key := range t.keys {
		h, err := t.begin(false, key, other, context)
		if err != nil {
			return nil, nil, err
		}
		if payload, _, _, err := h.state.ReadMessage(nil, msg); err == nil {
			payload, err = h.unwrap(payload)
			return h, payload, err
		}
	}
	return nil, nil, ErrNotOurs
}

// Respond makes the second message.
func (h *Handshake) Respond(payload []byte) (Keys, []byte, error) {
	msg, in, out, err := h.state.WriteMessage(nil, h.wrap(payload))
	if err != nil {
		return Keys{}, nil, err
	}
	keys, err := h.keys(out, in)
	return keys, msg, err
}

// Finish reads the second message. After ErrNotOurs the true one may still
// come; after any other error the handshake is spent.
func (h *Handshake) Finish(msg []byte) (Keys, []byte, error) {
	if len(msg) > MaxHandshake {
		return Keys{}, nil, ErrNotOurs
	}
	payload, out, in, err := h.state.ReadMessage(nil, msg)
	if err != nil {
		return Keys{}, nil, ErrNotOurs
	}
	if payload, err = h.unwrap(payload); err != nil {
		return Keys{}, nil, err
	}
	keys, err := h.keys(out, in)
	return keys, payload, err
}

// wrap puts our certificate, after its length, before a payload.
func (h *Handshake) wrap(payload []byte) []byte {
	if h.trust.creds == nil {
		return payload
	}
	cert := h.trust.creds.Certificate
	return append(append(binary.BigEndian.AppendUint16(nil, uint16(len(cert))), cert...), payload...)
}

func (h *Handshake) unwrap(payload []byte) ([]byte, error) {
	if h.trust.creds == nil {
		return payload, nil
	}
	if len(payload) < 2 || len(payload)-2 < int(binary.BigEndian.Uint16(payload)) {
		return nil, errors.New("it sent no certificate")
	}
	end := 2 + int(binary.BigEndian.Uint16(payload))
	c, err := h.trust.certificate(payload[2:end], h.other)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(c.ExchangeKey[:], h.state.PeerStatic()) {
		return nil, errors.New("its certificate is for another key")
	}
	h.peer.Certificate = c
	return payload[end:], nil
}

func (h *Handshake) keys(out, in *noise.CipherState) (Keys, error) {
	send, err := h.trust.Cipher(out.UnsafeKey())
	if err != nil {
		return Keys{}, err
	}
	receive, err := h.trust.Cipher(in.UnsafeKey())
	return Keys{send, receive, h.peer, binary.BigEndian.Uint64(h.state.ChannelBinding()) | 1}, err
}

// NewCipher returns AES-256-GCM.
func NewCipher(key [32]byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// Name returns the name in the peer's certificate, or else the one it claims.
func (p Peer) Name(claimed []byte) string {
	if p.Certificate.ID != 0 {
		return p.Certificate.Name
	}
	return string(claimed)
}
