package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"reflect"
	"sync"
	"time"
)

// Server answers on the control socket.
type Server struct {
	listener *net.UnixListener

	mu       sync.Mutex
	byUser   map[int]int // open connections
	ordinary int         // those of them that are not privileged
}

// Listen claims the socket. Connections wait until Serve is called.
func Listen(path string) (*Server, error) {
	listener, err := listen(path)
	if err != nil {
		return nil, err
	}
	return &Server{listener: listener, byUser: map[int]int{}}, nil
}

// Close removes the socket, and makes Serve return.
func (s *Server) Close() error {
	if err := s.listener.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// Serve answers requests until the context ends or the server is closed. When
// it returns, the socket is gone and no call to the handler is in progress.
func (s *Server) Serve(ctx context.Context, handler Handler) {
	var requests sync.WaitGroup
	defer requests.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = s.Close() })

	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // Out of descriptors: that passes.
			time.Sleep(100 * time.Millisecond)
			continue
		}
		uid, err := peerUser(conn)
		if err == nil {
			err = s.admit(uid)
		}
		if err != nil {
			finish(conn, err)
			continue
		}
		requests.Go(func() {
			carry, err := serveConnection(ctx, conn, handler, privileged(uid))
			s.release(uid) // The handler bounds the streams that it carries.
			if carry == nil {
				finish(conn, err)
				return
			}
			_ = writeReply(conn, reply{Done: true}) // If it fails, so does the stream.
			_ = conn.SetDeadline(time.Time{})
			carry(ctx, chunkWriter{conn})
		})
	}
}

func privileged(uid int) bool { return uid == 0 || uid == os.Geteuid() }

// admit keeps ordinary users from shutting out root, or one another.
func (s *Server) admit(uid int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case privileged(uid) && s.byUser[uid] < maxConnections:
	case !privileged(uid) && s.byUser[uid] < maxUserConnections && s.ordinary < maxConnections:
		s.ordinary++
	default:
		return errors.New("the daemon has too many requests in progress: try again in a moment")
	}
	s.byUser[uid]++
	return nil
}

func (s *Server) release(uid int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !privileged(uid) {
		s.ordinary--
	}
	if s.byUser[uid]--; s.byUser[uid] == 0 {
		delete(s.byUser, uid)
	}
}

func serveConnection(ctx context.Context, conn net.Conn, handler Handler, mayChange bool) (carry Carry, err error) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetReadDeadline(time.Now().Add(ioTimeout))
	req, err := readRequest(conn)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, req.wait())
	defer cancel()
	send := func(result any) error {
		encoded, err := json.Marshal(result)
		if err != nil {
			return err
		}
		return writeReply(conn, reply{Result: encoded})
	}
	if connector, ok := handler.(Connector); ok && req.Command == "connect" {
		carry, err = connect(ctx, req, connector, mayChange, send)
	} else {
		err = dispatch(ctx, req, handler, mayChange, send)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%s had no answer within %v: see 'shard status' for warnings", req.Command, req.wait())
	}
	return carry, err
}

func readRequest(r io.Reader) (request, error) {
	var req request
	line, err := bufio.NewReader(io.LimitReader(r, maxRequestBytes)).ReadBytes('\n')
	if err != nil || json.Unmarshal(line, &req) != nil {
		return req, fmt.Errorf("a request is one line of JSON, of at most %d bytes", maxRequestBytes)
	}
	if req.Version != protocolVersion {
		return req, fmt.Errorf("the daemon speaks control version %d, not %d: use the same version of shard for both", protocolVersion, req.Version)
	}
	if len(req.Node) > maxNodeBytes {
		return req, fmt.Errorf("a node is an ID, an address or a name of at most %d bytes", maxNodeBytes)
	}
	return req, nil
}

// wait is how long the daemon may work on the request.
func (r request) wait() time.Duration {
	switch {
	case r.WaitMs > 0:
		return time.Duration(min(r.WaitMs, MaxWait.Milliseconds())) * time.Millisecond
	case r.Command == "trace":
		return MaxWait
	}
	return ioTimeout
}

func dispatch(ctx context.Context, req request, handler Handler, mayChange bool, send func(any) error) error {
	one := func(result any, err error) error {
		if err != nil || result == nil {
			return err
		}
		filled := reflect.New(reflect.TypeOf(result)).Elem()
		filled.Set(reflect.ValueOf(result))
		emptyNils(filled)
		return send(filled.Interface())
	}
	switch req.Command {
	case "status":
		return one(handler.Status(ctx))
	case "neighbors":
		return one(handler.Neighbors(ctx))
	case "routes":
		return one(handler.Routes(ctx))
	case "clusters":
		return one(handler.Clusters(ctx))
	case "locate":
		return one(handler.Locate(ctx, req.Node))
	case "ping":
		return one(handler.Ping(ctx, req.Node))
	case "trace":
		return handler.Trace(ctx, req.Node, func(hop Hop) error { return send(hop) })
	case "gateways":
		if services, ok := handler.(Services); ok {
			return one(services.Gateways(ctx))
		}
	case "members":
		if services, ok := handler.(Services); ok {
			return one(services.Members(ctx))
		}
	case "guests":
		if host, ok := handler.(Host); ok {
			return one(host.Guests(ctx))
		}
	case "holdings":
		if holder, ok := handler.(Holder); ok {
			return one(holder.Holdings(ctx))
		}
	case "change":
		if !mayChange {
			return errors.New("only root and the daemon's own user may change it: try again with sudo")
		}
		if changer, ok := handler.(Changer); ok {
			return one(changer.Change(ctx, req.Action, req.Argument))
		}
	}
	return fmt.Errorf("the daemon does not know the command %.40q: use the same version of shard for both", req.Command)
}

func writeReply(conn net.Conn, r reply) error {
	_ = conn.SetWriteDeadline(time.Now().Add(ioTimeout))
	return json.NewEncoder(conn).Encode(r)
}

// finish sends the last reply and hangs up.
func finish(conn net.Conn, err error) {
	last := reply{Done: true}
	if err != nil {
		last.Error = err.Error()
	}
	_ = writeReply(conn, last)
	_ = conn.Close()
}
