//go:build !lean

package web

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/net/netutil"
)

// What clients can make a server hold.
const (
	maxConnections = 32
	maxHeaderBytes = 16 << 10
	ioTimeout      = 30 * time.Second
)

// Listen claims the address that a flag gave.
func Listen(flag, address string) (net.Listener, error) {
	if err := CheckAddress(flag, address); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w: choose another address with %s", err, flag)
	}
	return netutil.LimitListener(listener, maxConnections), nil
}

// Serve answers until the context ends or the listener is closed.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: ioTimeout, WriteTimeout: ioTimeout, IdleTimeout: ioTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // Clients must not fill the log.
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// OwnHostOnly keeps other sites' pages from reading through a visitor's browser.
// Such a page can point a name of its own at this server, so the Host must be an
// IP address, localhost, or the name in the address listened on.
func OwnHostOnly(address string, next http.Handler) http.Handler {
	own := hostOf(address)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, site := hostOf(r.Host), r.Header.Get("Sec-Fetch-Site")
		_, notIP := netip.ParseAddr(host)
		switch {
		case notIP != nil && host != "localhost" && (host != own || own == ""):
			http.Error(w, "this server does not go by that name: use its IP address", http.StatusForbidden)
		case r.URL.Path != "/" && (site == "cross-site" || site == "same-site"):
			http.Error(w, "other sites may only link to the front page", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return strings.ToLower(strings.Trim(address, "[]"))
}
