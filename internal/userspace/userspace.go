// Package userspace joins a daemon with no device to its host's programs: by a SOCKS5
// proxy and `shard nc` into the mesh, and by exposed ports out of it.
package userspace

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/admin/control"
	"github.com/shar-mesh/shar/internal/daemon"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/netstack"
)

const (
	// maxConnections bounds those of the proxy, of each exposed port, and of `shard nc`.
	// A listener's further callers wait.
	maxConnections = 256
	dialTimeout    = 30 * time.Second
)

// Host implements daemon.Userspace.
type Host struct {
	*netstack.Stack
	log      *slog.Logger
	proxy    net.Listener // nil without --socks
	exposed  []*exposure
	commands chan struct{} // a token for each `shard nc`
	running  sync.WaitGroup
}

// Open starts the stack, and claims the proxy's address and the exposed ports.
func Open(cfg *config.Config, id shar.ID, find daemon.Finder, log *slog.Logger) (daemon.Userspace, error) {
	stack, err := netstack.New(netstack.Config{ID: id, Plan: cfg.Plan, MTU: cfg.MTU, Find: find})
	if err != nil {
		return nil, err
	}
	h := &Host{Stack: stack, log: log, commands: make(chan struct{}, maxConnections)}
	if err := h.listen(cfg); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

func (h *Host) listen(cfg *config.Config) (err error) {
	for _, e := range cfg.Exposed {
		listener, err := h.Listen("tcp", fmt.Sprint(":", e.Port))
		if err != nil {
			return err
		}
		h.exposed = append(h.exposed, &exposure{Exposure: e, listener: listener, log: h.log})
	}
	if cfg.SOCKS == "" {
		return nil
	}
	if h.proxy, err = net.Listen("tcp", cfg.SOCKS); err != nil {
		return fmt.Errorf("%w: choose another address with --socks", err)
	}
	if !h.proxy.Addr().(*net.TCPAddr).IP.IsLoopback() {
		h.log.Warn("the proxy has no password, so whoever reaches it enters the mesh as this node: to keep it to this host, give --socks 127.0.0.1:PORT")
	}
	return nil
}

// Start accepts connections until the context ends, and then resets those still open.
func (h *Host) Start(ctx context.Context) {
	if h.proxy != nil {
		h.running.Go(func() { accept(ctx, h.proxy, h.serveSOCKS) })
	}
	for _, e := range h.exposed {
		h.running.Go(func() { accept(ctx, e.listener, e.serve) })
	}
}

// Drain lets closed connections finish sending, once the context of Start has ended.
func (h *Host) Drain() {
	h.running.Wait()
	h.Stack.Drain()
}

// accept serves a listener's connections, each on a goroutine, until the context ends.
func accept(ctx context.Context, listener net.Listener, serve func(context.Context, net.Conn)) {
	var running sync.WaitGroup
	defer running.Wait()
	context.AfterFunc(ctx, func() { listener.Close() })
	// netutil.LimitListener would hide a connection's CloseWrite.
	for tokens := make(chan struct{}, maxConnections); ; {
		tokens <- struct{}{}
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // Out of descriptors: that passes.
			<-tokens
			time.Sleep(100 * time.Millisecond)
			continue
		}
		running.Go(func() {
			defer func() { <-tokens }()
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { abort(conn) })()
			serve(ctx, conn)
		})
	}
}

// Connect serves `shard nc`.
func (h *Host) Connect(ctx context.Context, node string, port uint16) (control.Carry, error) {
	select {
	case h.commands <- struct{}{}:
	default:
		return nil, fmt.Errorf("the daemon carries %d connections for commands already: close some", maxConnections)
	}
	mesh, err := h.Dial(ctx, "tcp", net.JoinHostPort(node, strconv.Itoa(int(port))))
	if err != nil {
		<-h.commands
		return nil, err
	}
	return func(ctx context.Context, command net.Conn) { splice(ctx, command, mesh); <-h.commands }, nil
}

// Warnings names the exposed services that failed their last caller.
func (h *Host) Warnings() (list []string) {
	for _, e := range h.exposed {
		list = append(list, e.warnings.List()...)
	}
	return list
}

// Close ends the proxy and the stack.
func (h *Host) Close() {
	if h.proxy != nil {
		h.proxy.Close()
	}
	h.Stack.Close()
}
