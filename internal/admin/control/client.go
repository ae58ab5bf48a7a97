package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// ErrNoDaemon means that nothing listens on the socket.
var ErrNoDaemon = errors.New("no daemon is running")

// Client asks the daemon that listens on Socket. Each call makes a connection
// of its own, so a Client is safe for concurrent use.
type Client struct {
	Socket string
}

// Status describes the daemon.
func (c Client) Status(ctx context.Context) (Status, error) {
	return ask[Status](ctx, c, request{Command: "status"})
}

// Neighbors lists the stations that the daemon hears.
func (c Client) Neighbors(ctx context.Context) ([]Neighbor, error) {
	return ask[[]Neighbor](ctx, c, request{Command: "neighbors"})
}

// Routes lists the daemon's routes.
func (c Client) Routes(ctx context.Context) ([]Route, error) {
	return ask[[]Route](ctx, c, request{Command: "routes"})
}

// Clusters lists the clusters that the daemon belongs to.
func (c Client) Clusters(ctx context.Context) ([]Cluster, error) {
	return ask[[]Cluster](ctx, c, request{Command: "clusters"})
}

// Locate looks a node up in the location service.
func (c Client) Locate(ctx context.Context, node string) (Location, error) {
	return ask[Location](ctx, c, request{Command: "locate", Node: node})
}

// Ping has the daemon send one probe and wait that long for the answer.
func (c Client) Ping(ctx context.Context, node string, wait time.Duration) (Echo, error) {
	return ask[Echo](ctx, c, request{Command: "ping", Node: node, WaitMs: max(wait.Milliseconds(), 1)})
}

// Trace reports the hops to a node as they become known.
func (c Client) Trace(ctx context.Context, node string, report func(Hop) error) error {
	return stream(ctx, c, request{Command: "trace", Node: node}, report)
}

// Change gives the daemon an order, and returns the result as JSON.
func (c Client) Change(ctx context.Context, action string, argument any) (json.RawMessage, error) {
	encoded, err := json.Marshal(argument)
	if err != nil {
		return nil, err
	}
	return ask[json.RawMessage](ctx, c, request{Command: "change", Action: action, Argument: encoded})
}

func ask[T any](ctx context.Context, c Client, req request) (T, error) {
	var result T
	err := stream(ctx, c, req, func(v T) error {
		result = v
		return nil
	})
	return result, err
}

func stream[T any](ctx context.Context, c Client, req request, each func(T) error) error {
	conn, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(req.wait() + ioTimeout))
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	// A daemon that refuses us closes before it reads. Its reason is still
	// there to be read, so a failed write is not the error to report.
	req.Version = protocolVersion
	_ = json.NewEncoder(conn).Encode(req)

	replies := json.NewDecoder(io.LimitReader(conn, maxReplyBytes))
	for {
		var r reply
		if err := replies.Decode(&r); err != nil {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return fmt.Errorf("the daemon at %s did not answer (%w): check its log", c.Socket, err)
		}
		if r.Error != "" {
			return errors.New(r.Error)
		}
		if r.Done {
			return nil
		}
		var result T
		if err := json.Unmarshal(r.Result, &result); err != nil {
			return fmt.Errorf("cannot read the daemon's answer (%w): use the same version of shard for both", err)
		}
		if err := each(result); err != nil {
			return err
		}
	}
}

// Listening reports whether anything accepts connections on the socket.
func (c Client) Listening(ctx context.Context) bool {
	conn, err := c.dial(ctx)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

func (c Client) dial(ctx context.Context) (net.Conn, error) {
	if err := CheckPath(c.Socket); err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.Socket)
	switch {
	case errors.Is(err, os.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("%w at %s: start one with 'shard run', or name its socket with --socket", ErrNoDaemon, c.Socket)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("no permission to open %s: try again with sudo", c.Socket)
	}
	return conn, err
}
