package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// connectWait is how long it may take to find a node and connect to it.
const connectWait = 30 * time.Second

// Carry copies between a command's connection and one in the mesh, until they or the
// context end. It closes both.
type Carry func(ctx context.Context, command net.Conn)

// Connector is implemented by a Handler that serves `shard nc`.
type Connector interface {
	// Address returns where the host's programs reach a node, or the zero Addr if the
	// daemon has no device.
	Address(ctx context.Context, node string) (netip.Addr, error)
	// Connect is then called, for root and the daemon's own user only.
	Connect(ctx context.Context, node string, port uint16) (Carry, error)
}

// Stream is a connection whose sending half can be closed alone.
type Stream interface {
	net.Conn
	CloseWrite() error
}

// Connect opens TCP to a port of a node: through the daemon's device, or if it has
// none through the control socket, where the stream follows the one line of reply.
func (c Client) Connect(ctx context.Context, node string, port uint16) (Stream, error) {
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(connectWait + ioTimeout))
	// As in stream, a refusal is there to be read even if the write fails.
	_ = json.NewEncoder(conn).Encode(request{Version: protocolVersion, Command: "connect", Node: node, Port: port, WaitMs: connectWait.Milliseconds()})

	var r reply
	var direct netip.Addr
	switch err = json.NewDecoder(byteReader{conn}).Decode(&r); {
	case err != nil:
		err = fmt.Errorf("the daemon at %s did not answer (%w): check its log", c.Socket, err)
	case r.Error != "":
		err = errors.New(r.Error)
	case r.Done:
		if _, err = conn.Read(make([]byte, 1)); err == nil { // the line's end
			return &chunkReader{Stream: conn.(Stream)}, conn.SetDeadline(time.Time{})
		}
	default:
		err = json.Unmarshal(r.Result, &direct)
	}
	_ = conn.Close()
	if err == nil {
		conn, err = (&net.Dialer{Timeout: connectWait}).DialContext(ctx, "tcp", netip.AddrPortFrom(direct, port).String())
	}
	if err != nil {
		return nil, err
	}
	return conn.(Stream), nil
}

// byteReader keeps a decoder from reading past the end of its value.
type byteReader struct{ conn net.Conn }

func (r byteReader) Read(b []byte) (int, error) { return r.conn.Read(b[:min(len(b), 1)]) }

// connect either sends the node's address, or returns what carries the stream.
func connect(ctx context.Context, req request, c Connector, mayChange bool, send func(any) error) (Carry, error) {
	switch direct, err := c.Address(ctx, req.Node); {
	case err != nil:
		return nil, err
	case direct.IsValid():
		return nil, send(direct)
	case !mayChange:
		return nil, errors.New("only root and the daemon's own user may connect through it: start your own, with 'shard run --userspace'")
	}
	return c.Connect(ctx, req.Node, req.Port)
}
