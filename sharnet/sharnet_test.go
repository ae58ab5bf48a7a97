package sharnet_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/sharnet"
)

func random(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

// This test counts the process's goroutines and watches its directories, so it runs alone.
func TestFiftyNodesLeaveNothingBehind(t *testing.T) {
	home := t.TempDir()
	t.Chdir(home)
	for _, variable := range []string{"HOME", "TMPDIR", "XDG_STATE_HOME", "XDG_RUNTIME_DIR"} {
		t.Setenv(variable, home)
	}
	goroutines := runtime.NumGoroutine()
	nodes := line(t, open("n0"))
	for i := 1; i < 50; i++ { // a tree, in which most pairs need relays
		o := open(fmt.Sprint("n", i))
		o.ID, o.Peers = shar.ID(i), loopback(nodes[(i-1)/3].Port())
		nodes = append(nodes, start(t, o))
	}
	for _, n := range nodes {
		serveEcho(t, n)
	}
	for i, n := range nodes {
		address := fmt.Sprintf("n%d.shar:7", (i+23)%len(nodes))
		echoes(t, dial(t, n, "tcp", address), address)
		dial(t, n, "tcp", fmt.Sprint(n.ID(), ":7")) // left open
	}
	for _, n := range nodes {
		testenv.Check(t, n.Close())
	}
	for deadline := time.Now().Add(patience); runtime.NumGoroutine() > goroutines; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			_ = pprof.Lookup("goroutine").WriteTo(t.Output(), 1)
			t.Fatalf("%d goroutines are left", runtime.NumGoroutine()-goroutines)
		}
	}
	if written, err := os.ReadDir(home); err != nil || len(written) > 0 {
		t.Errorf("written: %v, %v", written, err)
	}
}

func TestTCPCrossesARelayByNameIDAndAddress(t *testing.T) {
	t.Parallel()
	nodes := line(t, open("alice"), open(""), open("Bob"), sharnet.Options{Open: true, ID: 1 << 30})
	alice, bob := nodes[0], nodes[2]
	for _, n := range nodes {
		serveEcho(t, n)
	}
	v4, v6 := bob.Addrs()
	for _, c := range []struct{ network, host, remote string }{
		{"tcp", "bob.shar", v4.String()},
		{"tcp", "BOB", v4.String()},
		{"tcp6", "bob.shar.", v6.String()},
		{"tcp4", bob.ID().String(), v4.String()},
		{"tcp", v4.String(), v4.String()},
		{"tcp", v6.String(), v6.String()},
		{"tcp", "1073741824.shar", "fd53:4841:5200::4000:0"}, // It has no IPv4 address.
	} {
		conn := dial(t, alice, c.network, net.JoinHostPort(c.host, "7"))
		if got := conn.RemoteAddr().String(); got != net.JoinHostPort(c.remote, "7") {
			t.Errorf("%v leads to %s", c, got)
		}
		echoes(t, conn, random(1<<20))
	}
	echoes(t, dial(t, alice, "tcp", "alice.shar:7"), random(1<<20))
}

func TestConnectionsPassNettest(t *testing.T) {
	t.Parallel()
	nodes := line(t, open("alice"), open("bob"))
	l := listen(t, nodes[1], ":80")
	nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
		c1 = dial(t, nodes[0], "tcp", "bob.shar:80")
		c2, err = l.Accept()
		return c1, c2, func() { c1.Close(); c2.Close() }, errors.Join(err, c1.SetDeadline(time.Time{}))
	})
}

func TestUDPIsAnsweredInBothFamilies(t *testing.T) {
	t.Parallel()
	nodes := line(t, open("alice"), open("bob"))
	server, err := nodes[1].ListenPacket("udp", ":53")
	testenv.Check(t, err)
	ended := make(chan error)
	go func() {
		for buf := make([]byte, 1<<16); ; {
			n, from, err := server.ReadFrom(buf)
			if err != nil {
				ended <- err
				return
			}
			// Package net makes addresses of 16 bytes.
			sender := from.(*net.UDPAddr)
			_, _ = server.WriteTo(buf[:n], &net.UDPAddr{IP: sender.IP.To16(), Port: sender.Port})
		}
	}()
	for _, network := range []string{"udp4", "udp6"} {
		for _, size := range []int{1, 5000} { // The second needs fragments.
			conn, buf := dial(t, nodes[0], network, "bob.shar:53"), make([]byte, 1<<16)
			testenv.Eventually(t, fmt.Sprint(size, " bytes come back by ", network), func() bool {
				_, err := io.WriteString(conn, random(size))
				testenv.Check(t, errors.Join(err, conn.SetReadDeadline(time.Now().Add(time.Second))))
				n, _ := conn.Read(buf)
				return string(buf[:n]) == random(size)
			})
		}
	}
	server.Close()
	if err := <-ended; !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read of a closed socket: %v", err)
	}
}

func TestErrorsAreThoseOfPackageNet(t *testing.T) {
	t.Parallel()
	nodes := line(t, open("alice"), open("bob"))
	alice, bob := nodes[0], nodes[1]
	is := func(what string, err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", what, err, want)
		}
	}
	l := listen(t, bob, ":80")
	conn := dial(t, alice, "tcp", "bob.shar:80")
	_, err := alice.Dial(t.Context(), "tcp", "bob.shar:81")
	is("a closed port", err, syscall.ECONNREFUSED)
	_, err = bob.Listen("tcp", ":80")
	is("a port in use", err, syscall.EADDRINUSE)
	_, err = bob.Listen("tcp", "127.0.0.1:81")
	is("an address of the host", err, syscall.EADDRNOTAVAIL)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err = alice.Dial(ctx, "tcp", "nobody.shar:80")
	is("a dial that is given up", err, context.DeadlineExceeded)
	testenv.Check(t, conn.SetReadDeadline(time.Now()))
	_, err = conn.Read(make([]byte, 1))
	is("a deadline", err, os.ErrDeadlineExceeded)

	for address, want := range map[string]string{
		"127.0.0.1:80": "not the address of a node", "host.invalid:80": "no node can be named", "bob": "HOST:PORT", ":80": "a node and a port",
	} {
		if _, err := alice.Dial(t.Context(), "tcp", address); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}

	_, err = l.Accept()
	testenv.Check(t, errors.Join(err, l.Close()))
	l = listen(t, bob, ":80") // The open connection does not hold the port.
	ended := make(chan error)
	go func() { _, err := l.Accept(); ended <- err }()
	go func() { _, err := bob.Dial(t.Context(), "tcp", "nobody.shar:80"); ended <- err }()
	testenv.Check(t, errors.Join(bob.Close(), bob.Close()))
	is("a call during Close", <-ended, net.ErrClosed)
	is("a call during Close", <-ended, net.ErrClosed)
	_, err = bob.ListenPacket("udp", ":53")
	is("a closed node", err, net.ErrClosed)
}

func TestWhatWasWrittenBeforeCloseArrives(t *testing.T) {
	t.Parallel()
	nodes := line(t, open("alice"), open("bob"))
	l := listen(t, nodes[1], ":80")
	out := dial(t, nodes[0], "tcp", "bob.shar:80")
	in, err := l.Accept()
	testenv.Check(t, err)
	if v4, _ := nodes[0].Addrs(); in.RemoteAddr().String() != out.LocalAddr().String() || netip.MustParseAddrPort(in.RemoteAddr().String()).Addr() != v4 {
		t.Errorf("%s calls, and is seen as %s", out.LocalAddr(), in.RemoteAddr())
	}
	text := random(100_000)
	_, err = io.WriteString(out, text)
	testenv.Check(t, errors.Join(err, nodes[0].Close(), in.SetDeadline(time.Now().Add(patience))))
	if got, err := io.ReadAll(in); err != nil || string(got) != text {
		t.Errorf("%d bytes arrived: %v", len(got), err)
	}
}

// BenchmarkTCP sends one stream between nodes of this process, over loopback.
func BenchmarkTCP(b *testing.B) {
	for hops := 1; hops <= 2; hops++ {
		b.Run(fmt.Sprint("hops=", hops), func(b *testing.B) {
			nodes := line(b, []sharnet.Options{open("a"), open("b"), open("c")}[:hops+1]...)
			l := listen(b, nodes[hops], ":9")
			out := dial(b, nodes[0], "tcp", fmt.Sprint(nodes[hops].ID(), ":9"))
			in, err := l.Accept()
			testenv.Check(b, errors.Join(err, out.SetDeadline(time.Time{})))
			sent, received := make([]byte, 1<<20), make([]byte, 1<<20)
			go func() {
				for _, err := out.Write(sent); err == nil; _, err = out.Write(sent) {
				}
			}()
			b.SetBytes(int64(len(received)))
			for b.Loop() {
				_, err := io.ReadFull(in, received)
				testenv.Check(b, err)
			}
		})
	}
}

func TestAMeshPortMayHaveTheNumberOfTheHostsPort(t *testing.T) {
	t.Parallel()
	nodes := line(t, open("alice"), open("bob"))
	server, err := nodes[0].ListenPacket("udp", ":53")
	testenv.Check(t, err)
	client, err := nodes[1].ListenPacket("udp", fmt.Sprint(":", nodes[1].Port()))
	testenv.Check(t, err)
	dial(t, nodes[1], "udp", "alice.shar:53").Close()
	to, _ := nodes[0].Addrs()
	testenv.Eventually(t, "a datagram from that port arrives", func() bool {
		_, err := client.WriteTo([]byte("hello"), net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, 53)))
		testenv.Check(t, errors.Join(err, server.SetReadDeadline(time.Now().Add(100*time.Millisecond))))
		n, _, _ := server.ReadFrom(make([]byte, 16))
		return n > 0
	})
}
