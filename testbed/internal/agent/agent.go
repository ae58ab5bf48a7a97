// Package agent carries a lab's orders to its agents on other hosts, by HTTP/2 over
// TLS. Each end knows the other's public key, and talks to nobody else.
package agent

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	// maxMessage bounds an order, and each answer to one.
	maxMessage = 256 << 20
	// maxOrders is how many may be under way on one connection.
	maxOrders = 8192

	dialTimeout = 4 * time.Second
	// patience is how long a handshake, or a silent connection's ping, may take.
	patience = 15 * time.Second
)

// Keys are what one end holds.
type Keys struct {
	Own  ed25519.PrivateKey
	Peer ed25519.PublicKey
}

// NewKeys makes the keys of a lab. Those of the agents cannot give orders.
func NewKeys() (owner, agents Keys) {
	agents.Peer, owner.Own, _ = ed25519.GenerateKey(nil) // the system's randomness cannot fail
	owner.Peer, agents.Own, _ = ed25519.GenerateKey(nil)
	return owner, agents
}

func (k Keys) config() *tls.Config {
	certificate := func() (*tls.Certificate, error) {
		if len(k.Own) != ed25519.PrivateKeySize {
			return nil, errors.New("the lab's key is damaged")
		}
		der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, k.Own.Public(), k.Own)
		return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: k.Own}, err
	}
	certificate = sync.OnceValues(certificate)
	return &tls.Config{
		MinVersion: tls.VersionTLS13, ClientAuth: tls.RequireAnyClientCert,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate() },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate() },
		InsecureSkipVerify:   true, // the key is checked in place of a chain
		VerifyConnection: func(s tls.ConnectionState) error {
			if len(s.PeerCertificates) == 0 || !k.Peer.Equal(s.PeerCertificates[0].PublicKey) {
				return errors.New("the other end's key is not this lab's")
			}
			return nil
		},
	}
}

func http2Config() *http.HTTP2Config {
	return &http.HTTP2Config{MaxConcurrentStreams: maxOrders, SendPingTimeout: patience / 3, PingTimeout: patience}
}

// envelope holds an answer, or ends them.
type envelope[A any] struct {
	Answer *A
	Error  string
}

// Refusal is an error of the agent's own. Any other means that it was not reached.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Handler carries out an order. It may read what follows the order from input,
// and send answers, also from several goroutines.
type Handler[O, A any] func(ctx context.Context, order O, input io.Reader, answer func(A) error) error

// Serve takes orders until the context ends.
func Serve[O, A any](ctx context.Context, listener net.Listener, keys Keys, handle Handler[O, A]) error {
	server := &http.Server{
		TLSConfig: keys.config(), HTTP2: http2Config(), ReadHeaderTimeout: patience, ErrorLog: log.New(io.Discard, "", 0),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var mu sync.Mutex
			send := func(e envelope[A]) error {
				mu.Lock()
				defer mu.Unlock()
				return errors.Join(json.NewEncoder(w).Encode(e), http.NewResponseController(w).Flush())
			}
			var order O
			decoder := json.NewDecoder(io.LimitReader(r.Body, maxMessage))
			err := decoder.Decode(&order)
			if err == nil {
				err = handle(r.Context(), order, io.MultiReader(decoder.Buffered(), r.Body), func(a A) error { return send(envelope[A]{Answer: &a}) })
			}
			var last envelope[A]
			if err != nil {
				last.Error = err.Error()
			}
			_ = send(last) // the owner has gone
		}),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.ServeTLS(listener, "", ""); ctx.Err() == nil {
		return err
	}
	return nil
}

// Client gives orders to one agent. It is safe for concurrent use.
type Client[O, A any] struct {
	url       string
	transport *http.Transport
}

// NewClient connects when it is first used.
func NewClient[O, A any](address string, keys Keys) Client[O, A] {
	return Client[O, A]{"https://" + address, &http.Transport{
		TLSClientConfig: keys.config(), ForceAttemptHTTP2: true, HTTP2: http2Config(), MaxConnsPerHost: 1,
		DialContext: (&net.Dialer{Timeout: dialTimeout}).DialContext, TLSHandshakeTimeout: patience, IdleConnTimeout: time.Minute,
	}}
}

// Order sends an order, and then the input if that is not nil, while it passes on the answers.
func (c Client[O, A]) Order(ctx context.Context, order O, input io.Reader, each func(A) error) error {
	data, err := json.Marshal(order)
	if err != nil {
		return err
	}
	var body io.Reader = bytes.NewReader(data)
	if input != nil {
		// The transport waits for a read of the body to end, which a pipe's does on Close.
		r, w := io.Pipe()
		defer r.Close()
		go func(all io.Reader) { _, err := io.Copy(w, all); w.CloseWithError(err) }(io.MultiReader(body, input))
		body = r
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, body)
	if err != nil {
		return err
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	limited := &io.LimitedReader{R: response.Body}
	for decoder := json.NewDecoder(limited); ; {
		var e envelope[A]
		limited.N = maxMessage
		switch err := decoder.Decode(&e); {
		case err != nil:
			return err
		case e.Error != "":
			return Refusal(e.Error)
		case e.Answer == nil:
			return nil
		}
		if err := each(*e.Answer); err != nil {
			return err
		}
	}
}
