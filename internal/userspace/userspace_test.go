package userspace_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

// patience bounds a wait for which nothing is promised.
const patience = time.Minute

// user has a userspace daemon, with the default socket and state directory.
type user struct {
	labtest.User
	t      *testing.T
	daemon *exec.Cmd
}

func start(t *testing.T, name string, port, peer int, more string) user {
	u := user{User: labtest.NewUser(t), t: t}
	line := fmt.Sprintf("run --userspace --open --group crew --name %s --port %d --peer 127.0.0.1:%d %s", name, port, peer, more)
	u.daemon = u.Command(strings.Fields(line)...)
	u.daemon.Stderr = t.Output()
	testenv.Check(t, u.daemon.Start())
	t.Cleanup(func() { _ = u.daemon.Wait() }) // The test's context has ended it.
	u.says("status", name)
	return u
}

// says repeats a command until it prints a text.
func (u user) says(line, want string) {
	u.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		out, _ := u.Command(strings.Fields(line)...).CombinedOutput()
		if strings.Contains(string(out), want) {
			return
		}
		if time.Now().After(deadline) {
			u.t.Fatalf("shard %s does not say %q:\n%s", line, want, out)
		}
	}
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

// unused is an address on which nothing listens.
func unused(t *testing.T) string {
	l := listen(t)
	defer l.Close()
	return l.Addr().String()
}

// socks sends a greeting, a request and any data all at once, and returns the reply's code.
func socks(t *testing.T, proxy, request string) (net.Conn, byte) {
	t.Helper()
	conn, err := net.Dial("tcp", proxy)
	testenv.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, "\x05\x01\x00"+request)
	testenv.Check(t, errors.Join(err, conn.SetDeadline(time.Now().Add(patience))))
	var answers [12]byte
	_, err = io.ReadFull(conn, answers[:])
	testenv.Check(t, err)
	return conn, answers[3]
}

func connect(host string, port int) string {
	return "\x05\x01\x00\x03" + string([]byte{byte(len(host))}) + host + string([]byte{byte(port >> 8), byte(port)})
}

func TestTwoUsersWithNoRoot(t *testing.T) {
	t.Parallel()
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, "a page of ", r.Host) }))
	defer web.Close()
	echo, proxy := listen(t), unused(t)
	go func() {
		for conn, err := echo.Accept(); err == nil; conn, err = echo.Accept() {
			go func() { _, _ = io.Copy(conn, conn); conn.Close() }()
		}
	}()
	a, b := testenv.FreeUDPPort(t), testenv.FreeUDPPort(t)
	alice := start(t, "alice", a, b, "--id 1 --socks "+proxy)
	bob := start(t, "bob", b, a, fmt.Sprintf("--id 2 --expose 80:%s --expose 7:%s --expose 9:%s", web.Listener.Addr(), echo.Addr(), unused(t)))
	alice.says("ping -c 1 bob", "1 received")
	alice.says("status --holdings", "1 heard, 1 linked")
	alice.says("status --holdings --json", `"part": "sessions"`)

	t.Run("the files are the user's own", func(t *testing.T) {
		dir := filepath.Join(alice.Home, ".local/state/shar")
		for name, want := range map[string]os.FileMode{".": 0o700, "identity.json": 0o600} {
			if info, err := os.Stat(filepath.Join(dir, name)); err != nil || info.Mode().Perm() != want {
				t.Errorf("%s: %v, %v", name, info, err)
			}
		}
		if out, err := alice.Command("doctor", "--wait", "0").CombinedOutput(); err != nil {
			t.Errorf("doctor: %v\n%s", err, out)
		}
	})
	t.Run("curl goes through the proxy", func(t *testing.T) {
		labtest.RequireProgram(t, "curl")
		for _, host := range []string{"bob.shar", "2.shar", "10.192.0.2", "[fd53:4841:5200::2]"} {
			out, err := alice.Program("curl", "-sS", "-m", "60", "--socks5-hostname", proxy, "http://"+host).CombinedOutput()
			if err != nil || string(out) != "a page of "+host {
				t.Errorf("%s: %v: %s", host, err, out)
			}
		}
	})
	t.Run("nc carries a stream to its end", func(t *testing.T) {
		data := bytes.Repeat([]byte("0123456789\x00\n\xff"), 400_000)
		nc := alice.Command("nc", "bob.shar", "7")
		nc.Stdin, nc.Stderr = bytes.NewReader(data), t.Output()
		if out, err := nc.Output(); err != nil || !bytes.Equal(out, data) {
			t.Errorf("%d of %d bytes came back: %v", len(out), len(data), err)
		}
		alice.says("nc bob 8", "connection refused")
		alice.says("nc bob 9", "was reset")
		alice.says("nc bob http", "not a port")
	})
	t.Run("only what is named is exposed, and the proxy leads only into the mesh", func(t *testing.T) {
		const notAllowed, refused, noCommand = 2, 5, 7
		port := web.Listener.Addr().(*net.TCPAddr).Port
		for request, want := range map[string]byte{
			connect("bob.shar", port):                  refused,
			connect("alice.shar", port):                refused,
			connect("127.0.0.1", port):                 notAllowed,
			connect("::ffff:127.0.0.1", port):          notAllowed,
			connect("host.invalid", 80):                notAllowed,
			connect("", 80):                            notAllowed,
			"\x05\x02\x00\x01\x0a\xc0\x00\x02\x00\x50": noCommand,
		} {
			if _, code := socks(t, proxy, request); code != want {
				t.Errorf("%q: got the reply %d, want %d", request, code, want)
			}
		}
	})
	t.Run("a service that is down is a warning", func(*testing.T) {
		socks(t, proxy, connect("bob", 9))
		bob.says("status", "mesh port 9 is exposed, but")
	})
	t.Run("a daemon that stops resets its connections and leaves its group", func(t *testing.T) {
		alice.says("members --json", `"bob"`)
		conn, _ := socks(t, proxy, connect("bob", 7)+"early")
		_, err := io.ReadFull(conn, make([]byte, len("early")))
		testenv.Check(t, errors.Join(err, bob.daemon.Process.Signal(syscall.SIGTERM), bob.daemon.Wait()))
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
			t.Errorf("got %v, want a reset", err)
		}
		alice.says("members", "left")
	})
}

func TestAFailedStartNamesTheFlag(t *testing.T) {
	t.Parallel()
	u, busy := labtest.NewUser(t), listen(t).Addr().String()
	peer := fmt.Sprintf("run --open --port %d --peer 127.0.0.1:%[1]d ", testenv.FreeUDPPort(t))
	for line, want := range map[string]string{
		"run":                                 "add --userspace",
		peer:                                  "add --userspace",
		peer + "--socks 127.0.0.1:1080":       "add --userspace",
		peer + "--userspace --socks :1080":    "like 127.0.0.1:1080",
		peer + "--userspace --socks " + busy:  "another address with --socks",
		peer + "--userspace --expose 80:8080": "not PORT:HOST:PORT",
		peer + "--userspace --expose 0:a:1":   "not PORT:HOST:PORT",
		peer + "--userspace --expose 1:a:1 --expose 1:b:2": "twice",
		peer + "--userspace --accept-routes":               "need a device",
		peer + "--userspace --adhoc nosuch0":               "--interface",
	} {
		if out, err := u.Command(strings.Fields(line)...).CombinedOutput(); err == nil || !strings.Contains(string(out), want) || bytes.Count(out, []byte("\n")) != 1 {
			t.Errorf("%s: %v, want one line with %q, got: %s", line, err, want, out)
		}
	}
}
