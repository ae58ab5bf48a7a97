// Package identity holds a node's secrets: its own keys, which live in the
// state directory, and the mesh keys that it shares with the other members.
//
// Secrets sit behind pointers, so printing or logging a value of this package
// never shows one.
package identity

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	mathrand "math/rand/v2"
	"path/filepath"

	"github.com/shar-mesh/shar"
)

const (
	fileName    = "identity.json"
	fileVersion = 1
	seedSize    = 32
)

type storedIdentity struct {
	Version int    `json:"version"`
	Seed    []byte `json:"seed"`
	// ID is absent until a clash has made the node give up the ID that derives
	// from its key.
	ID shar.ID `json:"id,omitempty"`
}

// Identity is a node's long-term keys, and the ID that it uses when none is
// assigned. Redraw must not run concurrently with ID.
type Identity struct {
	path    string
	seed    *[seedSize]byte
	redrawn shar.ID
}

// Open reads the identity in a state directory, and makes one if there is none.
// It never replaces a file that exists, however damaged.
func Open(dir string) (*Identity, error) {
	if i, err := Read(dir); !errors.Is(err, fs.ErrNotExist) {
		return i, err
	}
	// If another process was quicker, its identity stands.
	if err := CreateFile(filepath.Join(dir, fileName), Ephemeral().encode()); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, explainWrite(dir, err)
	}
	return Read(dir)
}

// Ephemeral makes an identity that is never stored.
func Ephemeral() *Identity {
	fresh := &Identity{seed: new([seedSize]byte)}
	rand.Read(fresh.seed[:])
	return fresh
}

// Read is Open, but makes nothing: it returns fs.ErrNotExist if there is no identity.
func Read(dir string) (*Identity, error) {
	path := filepath.Join(dir, fileName)
	data, err := readPrivate(path, "identity")
	if err != nil {
		return nil, err
	}
	return decode(path, data)
}

func decode(path string, data []byte) (*Identity, error) {
	var stored storedIdentity
	err := json.Unmarshal(data, &stored)
	if stored.Version > fileVersion {
		return nil, fmt.Errorf("%s was written by a newer shard (format %d): upgrade, or use another --state-dir", path, stored.Version)
	}
	if err != nil || stored.Version != fileVersion || len(stored.Seed) != seedSize {
		return nil, fmt.Errorf("%s is cut short or damaged: restore it from a backup, or delete it to become a new node", path)
	}
	return &Identity{path: path, seed: (*[seedSize]byte)(stored.Seed), redrawn: stored.ID}, nil
}

func (i *Identity) encode() []byte {
	data, _ := json.Marshal(storedIdentity{fileVersion, i.seed[:], i.redrawn}) // These types always encode.
	return append(data, '\n')
}

// derive gives each purpose a key of its own. The seed is uniformly random and
// the labels are fixed, so one hash is enough.
func (i *Identity) derive(label string) []byte {
	sum := sha256.Sum256(append([]byte(label), i.seed[:]...))
	return sum[:]
}

// SigningKey is the node's Ed25519 key. It is derived anew at each call.
func (i *Identity) SigningKey() ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(i.derive("shar identity 1 ed25519"))
}

// ExchangeKey is the node's static X25519 key. It is derived anew at each call.
func (i *Identity) ExchangeKey() *ecdh.PrivateKey {
	key, err := ecdh.X25519().NewPrivateKey(i.derive("shar identity 1 x25519"))
	if err != nil {
		panic(err) // Any 32 bytes are a valid key.
	}
	return key
}

// CloneKey is a secret by which two copies of one identity know each other.
func (i *Identity) CloneKey() []byte { return i.derive("shar identity 1 clone") }

// ID is the node's derived ID, from 1 to limit. It is the same at every start
// until Redraw is called.
func (i *Identity) ID(limit shar.ID) shar.ID {
	if i.redrawn != 0 && i.redrawn <= limit {
		return i.redrawn
	}
	sum := sha256.Sum256(i.SigningKey().Public().(ed25519.PublicKey))
	return shar.ID(binary.BigEndian.Uint64(sum[:])%uint64(limit)) + 1
}

// Redraw picks another ID from 1 to limit, which must be at least 2, and stores
// it. The draw is random, so that two clones of one state directory part ways.
// The new ID is good for this run even if storing it fails.
func (i *Identity) Redraw(limit shar.ID) (shar.ID, error) {
	id := i.Sidestep(limit)
	if i.path == "" {
		return id, nil
	}
	return id, WriteState(i.path, i.encode())
}

// Sidestep is Redraw for this run only.
func (i *Identity) Sidestep(limit shar.ID) shar.ID {
	old, id := i.ID(limit), mathrand.N(limit-1)+1
	if id >= old {
		id++
	}
	i.redrawn = id
	return id
}
