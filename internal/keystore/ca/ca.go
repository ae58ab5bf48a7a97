// Package ca keeps a mesh's authority in a directory, and reads and writes the
// files that pass between it and the nodes. Package authority has the signatures.
package ca

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

// The files of an authority's directory. It keeps a copy of each certificate,
// because the node's own is lost with the node.
const (
	privateFile     = "ca.key"
	PublicFile      = "ca.pub"
	RevocationsFile = "revocations"
	issuedDir       = "issued"
)

// Authority is an open directory. It is locked until Close.
type Authority struct {
	dir  string
	key  ed25519.PrivateKey
	lock *os.File
}

// Issued is a certificate that an authority has signed.
type Issued struct {
	authority.Certificate
	Revoked bool
}

// Fingerprint is a short name for a public key.
func Fingerprint(key authority.Key) string { return hex.EncodeToString(key[:8]) }

// Init makes a new authority. It never replaces one.
func Init(dir string) error {
	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	err := identity.CreateFile(filepath.Join(dir, privateFile), []byte(Item{PrivateKey, seed}.Line()))
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already holds an authority: use it, or choose another --dir", dir)
	}
	if err == nil {
		public := ed25519.NewKeyFromSeed(seed).Public().(ed25519.PublicKey)
		err = os.WriteFile(filepath.Join(dir, PublicFile), []byte(Item{PublicKey, public}.Line()), 0o644)
	}
	return explainWrite(err)
}

func explainWrite(err error) error {
	if err != nil {
		return fmt.Errorf("cannot write in the authority's directory (%w): check --dir", err)
	}
	return nil
}

// Open reads an authority's private key.
func Open(dir string) (*Authority, error) {
	path := filepath.Join(dir, privateFile)
	text, err := identity.ReadPrivate(path, "authority's key")
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no authority in %s: name its directory with --dir, or make one with 'shard ca init'", dir)
	}
	if err != nil {
		return nil, err
	}
	seeds, err := parseKind(path, text, PrivateKey)
	if err != nil {
		return nil, err
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	_ = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX) // Not every file system has locks.
	return &Authority{dir, ed25519.NewKeyFromSeed(seeds[0]), lock}, nil
}

// Close lets other commands open the authority.
func (a *Authority) Close() error { return a.lock.Close() }

// Issued lists the certificates that were signed, by ID.
func (a *Authority) Issued() ([]Issued, error) {
	revocations, err := ReadRevocations(filepath.Join(a.dir, RevocationsFile))
	if err != nil {
		return nil, err
	}
	revoked := map[authority.Key]bool{}
	for _, r := range revocations {
		key, _ := authority.Revoked(r) // Parse has checked its form.
		revoked[key] = true
	}
	entries, err := os.ReadDir(filepath.Join(a.dir, issuedDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var list []Issued
	for _, e := range entries {
		if filepath.Ext(e.Name()) == ".cert" {
			c, err := a.readCertificate(filepath.Join(a.dir, issuedDir, e.Name()))
			if err != nil {
				return nil, err
			}
			list = append(list, Issued{c, revoked[c.SigningKey]})
		}
	}
	slices.SortStableFunc(list, func(a, b Issued) int { return cmp.Compare(a.ID, b.ID) })
	return list, nil
}

func (a *Authority) readCertificate(path string) (authority.Certificate, error) {
	data, err := ReadKind(path, Certificate)
	if err != nil {
		return authority.Certificate{}, err
	}
	c, err := authority.Verify(authority.Key(a.key.Public().(ed25519.PublicKey)), data[0])
	if err != nil {
		return c, fmt.Errorf("%s: %w: check --dir", path, err)
	}
	return c, nil
}

// KeyOf is what a node gives the authority to be enrolled. It holds no secret.
func KeyOf(node *identity.Identity) Item {
	return Item{NodeKey, slices.Concat(node.SigningKey().Public().(ed25519.PublicKey), node.ExchangeKey().PublicKey().Bytes())}
}

// Sign certifies a node's public key, given as text or as the path of a file. An
// ID and a name belong to one key until that is revoked.
func (a *Authority) Sign(nodeKey string, id shar.ID, name string) (Item, error) {
	keys, err := readNodeKey(nodeKey)
	if err != nil {
		return Item{}, err
	}
	c := authority.Certificate{ID: id, Name: name, SigningKey: authority.Key(keys[0]), ExchangeKey: authority.Key(keys[0][32:])}
	if err := a.checkFree(c); err != nil {
		return Item{}, err
	}
	signed, err := c.Sign(a.key)
	if err != nil {
		return Item{}, err
	}
	item := Item{Certificate, signed}
	path := filepath.Join(a.dir, issuedDir, fmt.Sprintf("%d-%s.cert", id, Fingerprint(c.SigningKey)))
	return item, explainWrite(identity.ReplaceFile(path, []byte(item.Line())))
}

func readNodeKey(textOrPath string) ([][]byte, error) {
	if isText := strings.HasPrefix(strings.TrimSpace(textOrPath), itemPrefix) && strings.Contains(textOrPath, ":"); !isText {
		return ReadKind(textOrPath, NodeKey)
	}
	return parseKind("the key", textOrPath, NodeKey)
}

func (a *Authority) checkFree(c authority.Certificate) error {
	issued, err := a.Issued()
	for _, old := range issued {
		sameKey := old.SigningKey == c.SigningKey
		switch {
		case sameKey && old.Revoked:
			return errors.New("that key is revoked: give the node a new --state-dir, and sign the key that 'shard ca show' prints there")
		case old.Revoked || old.Certificate == c:
		case sameKey:
			return fmt.Errorf("that key is already certified, as node %d named %q: a new ID or name needs a new --state-dir on the node", old.ID, old.Name)
		case old.ID == c.ID:
			return fmt.Errorf("the ID %d is taken: choose another, or first run 'shard ca revoke %[1]d'", c.ID)
		case old.Name == c.Name && c.Name != "":
			return fmt.Errorf("the name %s is taken: choose another, or first run 'shard ca revoke %d'", c.Name, old.ID)
		}
	}
	return err
}

// Revoke revokes a node, given its ID, its name or the path of its certificate.
// It returns the certificate, and every revocation so far.
func (a *Authority) Revoke(node string) (authority.Certificate, [][]byte, error) {
	c, err := a.find(node)
	if err != nil {
		return c, nil, err
	}
	path := filepath.Join(a.dir, RevocationsFile)
	list, err := ReadRevocations(path)
	if err != nil {
		return c, nil, err
	}
	if r := authority.Revoke(a.key, c.SigningKey); !slices.ContainsFunc(list, func(old []byte) bool { return slices.Equal(old, r) }) {
		list = append(list, r)
	}
	return c, list, explainWrite(identity.ReplaceFile(path, FormatRevocations(list)))
}

func (a *Authority) find(node string) (c authority.Certificate, err error) {
	issued, err := a.Issued()
	if err != nil {
		return c, err
	}
	for _, i := range issued {
		// One that stands is meant rather than an earlier holder of the ID or name.
		if (i.ID.String() == node || i.Name != "" && strings.EqualFold(i.Name, node)) && (c.ID == 0 || !i.Revoked) {
			c = i.Certificate
		}
	}
	if c.ID != 0 {
		return c, nil
	}
	if c, err = a.readCertificate(node); errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%q is neither a certified node nor a file: list the nodes with 'shard ca show %s'", node, a.dir)
	}
	return c, err
}
