package identity

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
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
type Key struct {
	// Source is the file and line, or the variable, that it was read from.
	Source string
	// Warning says why a passphrase may not be meant as one. It never quotes the text.
	Warning string

	secret    *[KeySize]byte
	stretched bool
}

// Describe says what kind of key it is. A passphrase has no fingerprint, since
// guesses could be tested against that.
func (k Key) Describe() string {
	if k.stretched {
		return "a passphrase"
	}
	sum := sha256.Sum256(append([]byte("shar key fingerprint\x00"), k.secret[:]...))
	return fmt.Sprintf("a generated key with the fingerprint %x", sum[:4])
}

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
	e, err := parseEntry(text)
	if err != nil {
		return Key{}, err
	}
	return e.stretch(mesh), nil
}

// entry is a generated key, or a passphrase that is not stretched yet.
type entry struct {
	key        Key
	passphrase string
}

func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
}

func namesKeyFamily(text string) bool { return strings.Contains(strings.ToLower(text), keyFamily) }

func parseEntry(text string) (entry, error) {
	if text = trim(text); namesKeyFamily(text) {
		key, err := decodeKey(text)
		return entry{key: key}, err
	}
	if utf8.RuneCountInString(text) < minPassphrase {
		return entry{}, fmt.Errorf("a passphrase needs at least %d characters: use a longer one, or a key from 'shard keygen'", minPassphrase)
	}
	// Keyboards and editors differ in their spaces, and in how they compose accents.
	text = strings.Join(strings.Fields(text), " ")
	if strings.ContainsFunc(text, unicode.IsControl) {
		return entry{}, errors.New("the passphrase has a control character in it, such as a terminal's color code: type it again")
	}
	return entry{key: Key{stretched: true}, passphrase: text}, nil
}

func (e entry) stretch(mesh string) Key {
	if e.key.stretched {
		secret := argon2.IDKey(norm.NFC.Bytes([]byte(e.passphrase)), []byte("shar mesh key 1 "+mesh), argonPasses, argonKiB, 1, KeySize)
		e.key.secret = (*[KeySize]byte)(secret)
	}
	return e.key
}

func decodeKey(text string) (Key, error) {
	body, ok := strings.CutPrefix(strings.ToLower(text), keyPrefix)
	raw, err := base32.StdEncoding.DecodeString(strings.ToUpper(body))
	if !ok || err != nil || len(raw) != KeySize+checksumSize || !bytes.Equal(raw[KeySize:], checksum(raw[:KeySize])) {
		return Key{}, errors.New("the mesh key is cut short or mistyped: copy it again, with nothing else on its line")
	}
	return Key{secret: (*[KeySize]byte)(raw)}, nil
}
