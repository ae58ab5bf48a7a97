package identity

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// KeySize is the length of a mesh key in bytes.
const KeySize = 32

// MaxKeys bounds a key file: each key costs a check of every stranger's datagram.
const MaxKeys = 4

// A generated key is written as keyPrefix, then the key and a checksum in
// base 32. The prefix and checksum keep a key that was cut short or mistyped
// from being taken for a passphrase, and silently forming a mesh of one.
const (
	keyFamily    = "sharkey"
	keyPrefix    = keyFamily + "1-"
	checksumSize = 3
)

// Argon2id's cost, which a router with 64 MiB can still pay. Changing it
// changes the key that every passphrase gives.
const (
	argonPasses   = 4
	argonKiB      = 24 << 10
	minPassphrase = 8
)

// Key is a mesh key.
type Key struct{ secret *[KeySize]byte }

// Bytes is the secret itself.
func (k Key) Bytes() [KeySize]byte { return *k.secret }

// GenerateKey makes a random mesh key, in the form that ParseKey reads.
func GenerateKey() string {
	key := make([]byte, KeySize)
	rand.Read(key)
	return keyPrefix + strings.ToLower(base32.StdEncoding.EncodeToString(slices.Concat(key, checksum(key))))
}

func checksum(key []byte) []byte {
	sum := sha256.Sum256(key)
	return sum[:checksumSize]
}

// ParseKey reads a generated key, or stretches a passphrase with the mesh's
// name as the salt. Its errors never quote the text.
func ParseKey(text, mesh string) (Key, error) {
	text = strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	if strings.Contains(strings.ToLower(text), keyFamily) {
		return decodeKey(text)
	}
	if utf8.RuneCountInString(text) < minPassphrase {
		return Key{}, fmt.Errorf("a passphrase needs at least %d characters: use a longer one, or a key from 'shard keygen'", minPassphrase)
	}
	// Keyboards and editors differ in their spaces, and in how they compose accents.
	text = strings.Join(strings.Fields(text), " ")
	if strings.ContainsFunc(text, unicode.IsControl) {
		return Key{}, errors.New("the passphrase has a control character in it, such as a terminal's color code: type it again")
	}
	key := argon2.IDKey(norm.NFC.Bytes([]byte(text)), []byte("shar mesh key 1 "+mesh), argonPasses, argonKiB, 1, KeySize)
	debug.FreeOSMemory() // An idle daemon would not collect Argon2's memory for minutes.
	return Key{(*[KeySize]byte)(key)}, nil
}

func decodeKey(text string) (Key, error) {
	body, ok := strings.CutPrefix(strings.ToLower(text), keyPrefix)
	raw, err := base32.StdEncoding.DecodeString(strings.ToUpper(body))
	if !ok || err != nil || len(raw) != KeySize+checksumSize || !bytes.Equal(raw[KeySize:], checksum(raw[:KeySize])) {
		return Key{}, errors.New("the mesh key is cut short or mistyped: copy it again, with nothing else on its line")
	}
	return Key{(*[KeySize]byte)(raw)}, nil
}

// ReadKeyFile reads one key or passphrase a line, skipping blank lines and those
// that start with #. The first key is used to send, and all are accepted.
func ReadKeyFile(path, mesh string) ([]Key, error) {
	text, err := ReadPrivate(path, "key file")
	if err != nil {
		return nil, err
	}
	var keys []Key
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if len(keys) == MaxKeys {
			return nil, fmt.Errorf("%s holds more than %d keys: remove those that no node uses any more", path, MaxKeys)
		}
		key, err := ParseKey(line, mesh)
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no key: write one with 'shard keygen > %s'", path, path)
	}
	return keys, nil
}
