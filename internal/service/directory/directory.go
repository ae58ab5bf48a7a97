// Package directory is the mesh as the services above it see it: shared keys of
// LS to publish and look under, and a ping that says who is alive.
package directory

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/core/session"
	"github.com/shar-mesh/shar/locserver"
)

// MaxLabel is the length of the longest name.
const MaxLabel = 63

// ErrNotFound means that no node answers under a name.
var ErrNotFound = errors.New("no node that answers is named")

// Record is what one node has put under a key. It outlives its owner.
type Record struct {
	Owner shar.Station
	Data  []byte
	// Certified says that the mesh has an authority, which has given the owner Name.
	Certified bool
	Name      string
}

// Certifier is a station, which knows what the authority has said of a record's owner.
type Certifier interface {
	CertifiedName(*locserver.Record) (name string, certified bool)
}

// Records copies an answer of LS.
func Records(c Certifier, found []locserver.Record) []Record {
	records := make([]Record, len(found))
	for i := range found {
		records[i] = Record{Owner: found[i].Owner, Data: bytes.Clone(found[i].Data)}
		records[i].Name, records[i].Certified = c.CertifiedName(&found[i])
	}
	return records
}

// Mesh is one incarnation of this node. Any goroutine may use it.
type Mesh interface {
	Self() shar.ID
	// Announce replaces this node's data under a key; none withdraws it. The
	// channel, the same one each time, signals that others' data there has changed.
	Announce(key locserver.Key, data []byte) <-chan struct{}
	// Query returns the records that the top homes have, by owner. It returns none
	// if they do not answer.
	Query(ctx context.Context, key locserver.Key) []Record
	// Call pings a node. The echo has no From if no answer came.
	Call(ctx context.Context, id shar.ID) session.Echo
}

// Key is the shared key of one subject of a service.
func Key(service, subject string) locserver.Key {
	sum := sha256.Sum256([]byte(service + "\x00" + subject))
	return locserver.Key(binary.BigEndian.Uint64(sum[:]) | 1<<63)
}

// WithdrawWait is how long LS needs to send a withdrawal, since it gathers changes.
const WithdrawWait = 500 * time.Millisecond

// Withdraw takes this node's data from under some keys, and waits for LS.
func Withdraw(m Mesh, keys ...locserver.Key) {
	for _, key := range keys {
		m.Announce(key, nil)
	}
	if len(keys) > 0 {
		time.Sleep(WithdrawWait)
	}
}

// IsLabel accepts a lower-case DNS label that cannot be taken for an ID or an address.
func IsLabel(name string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyz"
	return len(name) <= MaxLabel && strings.ContainsAny(name, letters) &&
		strings.Trim(name, letters+"0123456789-") == "" && strings.Trim(name, "-") == name
}

// ParseLabel reads the name of a node or a group, which may be empty, from an option.
func ParseLabel(option, text string) (string, error) {
	name := strings.ToLower(text)
	if name != "" && !IsLabel(name) {
		return "", fmt.Errorf("%s %q cannot be used: write up to %d of a-z, digits and inner hyphens, with at least one letter", option, name, MaxLabel)
	}
	return name, nil
}
