// Package control is how commands talk to a running daemon, over a Unix socket.
//
// A connection carries one request, a line of JSON, and then lines of JSON in
// reply: any number that hold a result, and a last one that is marked done and
// may hold an error. Any local user may read. Only root and the daemon's own
// user may change anything, or connect through a daemon that has no device.
package control

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"reflect"
	"time"
)

// DefaultSocket is where the daemon listens unless told otherwise.
const DefaultSocket = "/var/run/shar/shard.sock"

// SocketVariable is the environment variable that may name another socket.
const SocketVariable = "SHARD_SOCKET"

// SocketFromEnvironment is SHARD_SOCKET if that is set, or else DefaultSocket.
func SocketFromEnvironment() string { return cmp.Or(os.Getenv(SocketVariable), DefaultSocket) }

const protocolVersion = 1

// What a local user can make the daemon hold or do.
const (
	maxRequestBytes    = 64 << 10
	maxNodeBytes       = 255
	maxConnections     = 64 // for all ordinary users together, and again for the privileged
	maxUserConnections = 16 // for one ordinary user
	ioTimeout          = 5 * time.Second
	// MaxWait bounds the time that one request may take.
	MaxWait = time.Minute
)

// maxReplyBytes bounds what a client reads.
const maxReplyBytes = 64 << 20

// Handler is the daemon's side. Its methods are called concurrently, and must
// return when the context ends. A node is an ID, a mesh address or a name, as
// the user typed it. The server takes over the values returned.
type Handler interface {
	Status(ctx context.Context) (Status, error)
	Neighbors(ctx context.Context) ([]Neighbor, error)
	Routes(ctx context.Context) ([]Route, error)
	Clusters(ctx context.Context) ([]Cluster, error)
	Locate(ctx context.Context, node string) (Location, error)
	// Ping sends one probe and waits until the context's deadline. No answer
	// is an Echo with a reason; an error means that the request made no sense.
	Ping(ctx context.Context, node string) (Echo, error)
	// Trace reports each hop as soon as it is known, from one goroutine.
	Trace(ctx context.Context, node string, report func(Hop) error) error
}

// Changer is implemented by a Handler that takes orders. The server calls it
// for root and the daemon's own user only.
type Changer interface {
	Change(ctx context.Context, action string, argument json.RawMessage) (result any, err error)
}

type request struct {
	Version  int             `json:"version"`
	Command  string          `json:"command"`
	Node     string          `json:"node,omitempty"`
	Port     uint16          `json:"port,omitempty"`
	WaitMs   int64           `json:"wait_ms,omitempty"`
	Action   string          `json:"action,omitempty"`
	Argument json.RawMessage `json:"argument,omitempty"`
}

type reply struct {
	Result json.RawMessage `json:"result,omitempty"`
	Error  string          `json:"error,omitempty"`
	Done   bool            `json:"done,omitempty"`
}

// emptyNils replaces nil lists and maps in v by empty ones, so that programs
// that read our JSON never meet a null.
func emptyNils(v reflect.Value) {
	switch kind := v.Kind(); {
	case !v.CanSet():
	case kind == reflect.Struct:
		for i := range v.NumField() {
			emptyNils(v.Field(i))
		}
	case kind == reflect.Map && v.IsNil():
		v.Set(reflect.MakeMap(v.Type()))
	case kind == reflect.Slice && v.IsNil():
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	case kind == reflect.Slice:
		for i := range v.Len() {
			emptyNils(v.Index(i))
		}
	}
}
