package ca

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/text/textfile"
)

// Every file is text, so that it survives mail and chat. It holds items such as
// "shar-certificate-1:BASE64", where 1 is the format's version. Spaces and line
// breaks within an item do not count, nor do lines that start with #.
const (
	itemPrefix   = "shar-"
	itemVersion  = "1"
	maxFileBytes = 4 << 20 // secure.MaxRevocations, with room for comments
)

// Kind is what an item holds.
type Kind string

// The kinds of item.
const (
	PrivateKey  Kind = "secret"
	PublicKey   Kind = "authority"
	NodeKey     Kind = "node"
	Certificate Kind = "certificate"
	Revocation  Kind = "revocation"
)

var descriptions = map[Kind]string{
	PrivateKey: "an authority's private key", PublicKey: "an authority's public key", NodeKey: "a node's public key",
	Certificate: "a certificate", Revocation: "a revocation",
}

// Item is a key, a certificate or a revocation. Its form has been checked, but
// no signature.
type Item struct {
	Kind Kind
	Data []byte
}

// Line writes the item as a line of a file.
func (i Item) Line() string {
	return itemPrefix + string(i.Kind) + "-" + itemVersion + ":" + base64.StdEncoding.EncodeToString(i.Data) + "\n"
}

// Parse reads one or more items of one kind. Its errors never quote the text.
func Parse(text string) ([]Item, error) {
	var joined strings.Builder
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(strings.TrimSpace(line), "#") {
			joined.WriteString(strings.Join(strings.Fields(line), ""))
		}
	}
	if joined.Len() == 0 {
		return nil, errors.New("it is empty: run the 'shard ca' command that should have written it again")
	}
	parts := strings.Split(joined.String(), itemPrefix)
	if len(parts) < 2 || parts[0] != "" {
		return nil, errors.New("it is not from 'shard ca': it should start with " + itemPrefix)
	}
	var items []Item
	for _, part := range parts[1:] {
		item, err := parseItem(part)
		if err != nil {
			return nil, err
		}
		if items = append(items, item); len(items) > 1 && (item.Kind != Revocation || items[0].Kind != Revocation) {
			return nil, errors.New("it holds several items: keep each in a file of its own")
		}
	}
	return items, nil
}

func parseItem(text string) (Item, error) {
	damaged := errors.New("it is cut short or damaged: copy it again")
	label, encoded, whole := strings.Cut(text, ":")
	kind, version, _ := strings.Cut(label, "-")
	data, err := base64.StdEncoding.DecodeString(encoded)
	switch {
	case !whole:
		return Item{}, damaged
	case version != itemVersion || descriptions[Kind(kind)] == "":
		return Item{}, errors.New("it is in a format that this release does not read: upgrade shard")
	case err != nil:
		return Item{}, damaged
	}
	switch size := len(authority.Key{}); Kind(kind) {
	case PrivateKey, PublicKey:
		whole = len(data) == ed25519.SeedSize
	case NodeKey:
		whole = len(data) == 2*size
	case Certificate:
		_, err = authority.Parse(data)
	case Revocation:
		_, err = authority.Revoked(data)
	}
	if !whole {
		err = damaged
	}
	return Item{Kind(kind), data}, err
}

// Read returns the items of a file. An error for a missing file wraps
// fs.ErrNotExist.
func Read(path string) ([]Item, error) {
	text, err := textfile.Read(path, maxFileBytes)
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%w: check the path", err)
	}
	if err != nil {
		return nil, err
	}
	items, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return items, nil
}

// ReadKind returns the data of a file's items, which must be of one given kind.
func ReadKind(path string, kind Kind) ([][]byte, error) {
	items, err := Read(path)
	if err != nil {
		return nil, err
	}
	return dataOf(path, items, kind)
}

// parseKind is ReadKind for text that came from some source.
func parseKind(source, text string, kind Kind) ([][]byte, error) {
	items, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	return dataOf(source, items, kind)
}

func dataOf(source string, items []Item, kind Kind) ([][]byte, error) {
	if found := items[0].Kind; found != kind {
		return nil, fmt.Errorf("%s is %s, where %s is needed: see 'shard ca --help'", source, descriptions[found], descriptions[kind])
	}
	var data [][]byte
	for _, item := range items {
		data = append(data, item.Data)
	}
	return data, nil
}

// ReadRevocations reads a list that may not exist yet.
func ReadRevocations(path string) ([][]byte, error) {
	list, err := ReadKind(path, Revocation)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return list, err
}

// FormatRevocations is the content of a file that lists revocations.
func FormatRevocations(list [][]byte) []byte {
	var text []byte
	for _, r := range list {
		text = append(text, Item{Revocation, r}.Line()...)
	}
	return text
}
