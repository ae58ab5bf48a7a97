package userspace

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"

	"github.com/shar-mesh/shar/internal/service/directory"
)

// From RFC 1928. Only CONNECT is served, with no authentication.
const (
	socksVersion = 5

	methodNone, methodUnacceptable = 0, 0xff
	commandConnect                 = 1
	typeIPv4, typeName, typeIPv6   = 1, 3, 4

	replySucceeded          = 0
	replyNotAllowed         = 2
	replyHostUnreachable    = 4
	replyRefused            = 5
	replyCommandUnsupported = 7
	replyTypeUnsupported    = 8
)

// requestTimeout bounds a client's greeting and request, which have 519 bytes at most.
const requestTimeout = 10 * time.Second

func (h *Host) serveSOCKS(ctx context.Context, client net.Conn) {
	_ = client.SetDeadline(time.Now().Add(requestTimeout)) // A closed connection fails below too.
	address, ok := readRequest(client)
	if !ok {
		return
	}
	_ = client.SetDeadline(time.Time{})
	dialing, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	mesh, err := h.Dial(dialing, "tcp", address)
	switch {
	case err == nil:
		reply(client, replySucceeded)
		splice(ctx, client, mesh)
		return
	case errors.Is(err, syscall.ECONNREFUSED):
		reply(client, replyRefused)
	case errors.Is(err, directory.ErrNotFound), errors.Is(err, syscall.EHOSTUNREACH), dialing.Err() != nil:
		reply(client, replyHostUnreachable)
	default: // It is not in the mesh.
		reply(client, replyNotAllowed)
	}
	h.log.Debug("the proxy could not connect", "error", err)
}

// readRequest returns the HOST:PORT that a client asks for, or tells it why not.
// It reads no further than the request.
func readRequest(client io.ReadWriter) (address string, ok bool) {
	ok = true
	read := func(n byte) []byte {
		field := make([]byte, n)
		if ok {
			_, err := io.ReadFull(client, field)
			ok = err == nil
		}
		return field
	}
	if read(1)[0] != socksVersion {
		return "", false
	}
	if methods := read(read(1)[0]); !ok || !bytes.Contains(methods, []byte{methodNone}) {
		_, _ = client.Write([]byte{socksVersion, methodUnacceptable})
		return "", false
	}
	_, _ = client.Write([]byte{socksVersion, methodNone}) // The next read fails if this did.

	head := read(4)
	if head[0] != socksVersion {
		return "", false
	}
	var host string
	switch head[3] {
	case typeIPv4:
		host = netip.AddrFrom4([4]byte(read(4))).String()
	case typeIPv6:
		host = netip.AddrFrom16([16]byte(read(16))).String()
	case typeName:
		host = string(read(read(1)[0]))
	default:
		reply(client, replyTypeUnsupported)
		return "", false
	}
	port := binary.BigEndian.Uint16(read(2))
	if head[1] != commandConnect {
		reply(client, replyCommandUnsupported)
		return "", false
	}
	return net.JoinHostPort(host, strconv.Itoa(int(port))), ok
}

// reply gives no bound address, for which a client of CONNECT has no use.
func reply(client io.Writer, code byte) {
	_, _ = client.Write([]byte{socksVersion, code, 0, typeIPv4, 0, 0, 0, 0, 0, 0}) // The caller's next step fails if this did.
}
