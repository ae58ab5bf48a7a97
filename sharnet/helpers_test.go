package sharnet_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/sharnet"
)

// patience bounds a wait for which nothing is promised.
const patience = time.Minute

func start(tb testing.TB, o sharnet.Options) *sharnet.Node {
	tb.Helper()
	n, err := sharnet.Start(tb.Context(), o)
	testenv.Check(tb, err)
	tb.Cleanup(func() { n.Close() })
	return n
}

func loopback(port int) []string { return []string{fmt.Sprint("127.0.0.1:", port)} }

// line starts nodes that are each linked with the one before, over loopback.
func line(tb testing.TB, options ...sharnet.Options) (nodes []*sharnet.Node) {
	tb.Helper()
	for i, o := range options {
		if i == 0 {
			o.Port, o.AcceptPeers = testenv.FreeUDPPort(tb), true
		} else {
			o.Peers = loopback(nodes[i-1].Port())
		}
		nodes = append(nodes, start(tb, o))
	}
	return nodes
}

func open(name string) sharnet.Options { return sharnet.Options{Name: name, Open: true} }

func listen(tb testing.TB, n *sharnet.Node, address string) net.Listener {
	tb.Helper()
	l, err := n.Listen("tcp", address)
	testenv.Check(tb, err)
	return l
}

// serveEcho echoes on port 7 until the node is closed.
func serveEcho(tb testing.TB, n *sharnet.Node) {
	l := listen(tb, n, ":7")
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() { _, _ = io.Copy(conn, conn); conn.Close() }()
		}
	}()
}

// dial tries again for longer than Dial does by itself, since the machine may be busy.
func dial(tb testing.TB, n *sharnet.Node, network, address string) net.Conn {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	defer cancel()
	for ; ; time.Sleep(100 * time.Millisecond) {
		conn, err := n.Dial(ctx, network, address)
		if err == nil {
			testenv.Check(tb, conn.SetDeadline(time.Now().Add(patience)))
			return conn
		}
		if ctx.Err() != nil {
			tb.Fatal(err)
		}
	}
}

// echoes sends text, ends the stream, and wants the same back.
func echoes(tb testing.TB, conn net.Conn, text string) {
	tb.Helper()
	defer conn.Close()
	go func() {
		_, _ = io.WriteString(conn, text)
		_ = conn.(interface{ CloseWrite() error }).CloseWrite()
	}()
	if back, err := io.ReadAll(conn); err != nil || string(back) != text {
		tb.Fatalf("%d of %d bytes came back from %s, or not the same: %v", len(back), len(text), conn.RemoteAddr(), err)
	}
}

// logged is a log that a test may read while nodes write it.
type logged struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logged) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logged) await(tb testing.TB, text string) {
	tb.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		l.mu.Lock()
		all := l.text.String()
		l.mu.Unlock()
		if strings.Contains(all, text) {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatalf("%q is not in the log:\n%s", text, all)
		}
	}
}
