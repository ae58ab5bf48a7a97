package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/shar-mesh/shar/internal/dev/testenv"
)

type fakeHandler struct{ Handler }

func (fakeHandler) Status(context.Context) (Status, error) { return Status{ID: 7}, nil }

func (fakeHandler) Ping(ctx context.Context, _ string) (Echo, error) {
	<-ctx.Done()
	return Echo{Reason: "timed out"}, nil
}

func (fakeHandler) Change(_ context.Context, action string, _ json.RawMessage) (any, error) {
	return action, nil
}

func socketPath(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "control")
	if err = errors.Join(err, os.Chmod(dir, 0o755)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func serve(t *testing.T, path string) Client {
	t.Helper()
	server, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() {
		server.Serve(t.Context(), fakeHandler{})
		close(done)
	}()
	t.Cleanup(func() { <-done })
	return Client{Socket: path}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	path := socketPath(t)
	crashed, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	crashed.SetUnlinkOnClose(false)
	crashed.Close()
	if _, err := (Client{path}).Status(t.Context()); !errors.Is(err, ErrNoDaemon) {
		t.Errorf("stale socket: %v", err)
	}
	client := serve(t, path)
	_, err = Listen(path)
	wantError(t, err, "already running")
	if status, err := client.Status(t.Context()); err != nil || status.ID != 7 || status.Warnings == nil {
		t.Errorf("got %+v, %v", status, err)
	}

	if err := os.WriteFile(path+".txt", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = Listen(path + ".txt")
	wantError(t, err, "not a socket")
	_, err = Listen(path + strings.Repeat("x", 200))
	wantError(t, err, "bytes long")
}

func TestTheWaitReachesTheHandler(t *testing.T) {
	echo, err := serve(t, socketPath(t)).Ping(t.Context(), "1", time.Millisecond)
	if err != nil || echo.Reason != "timed out" {
		t.Errorf("got %+v, %v", echo, err)
	}
}

// asUser runs f on a thread with another effective user. The thread ends with it.
func asUser(t *testing.T, uid uintptr, f func()) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if _, _, errno := syscall.RawSyscall(syscall.SYS_SETREUID, 0, uid, 0); errno != 0 {
			t.Error(errno)
			return
		}
		f()
	}()
	<-done
}

func TestOrdinaryUsersOnlyReadAndCannotShutOutRoot(t *testing.T) {
	testenv.RequireRoot(t)
	client := serve(t, socketPath(t))
	asUser(t, 65534, func() {
		if _, err := client.Status(t.Context()); err != nil {
			t.Error(err)
		}
		_, err := client.Change(t.Context(), "reload", nil)
		wantError(t, err, "only root")
		for range maxUserConnections {
			conn, err := client.dial(t.Context())
			if err != nil {
				t.Error(err)
				return
			}
			t.Cleanup(func() { conn.Close() })
		}
		_, err = client.Status(t.Context())
		wantError(t, err, "too many")
	})
	if result, err := client.Change(t.Context(), "reload", nil); err != nil || string(result) != `"reload"` {
		t.Errorf("root got %s, %v", result, err)
	}
}

func FuzzReadRequest(f *testing.F) {
	f.Add([]byte(`{"version":1,"command":"ping","node":"7","wait_ms":9223372036854775807}` + "\n"))
	f.Add([]byte(`{"version":2}` + "\n"))
	f.Add([]byte(`{"version":1,"action":"` + strings.Repeat("x", maxRequestBytes) + "\"}\n"))
	f.Fuzz(func(t *testing.T, line []byte) {
		req, err := readRequest(bytes.NewReader(line))
		if err == nil && (req.Version != protocolVersion || req.wait() <= 0 || req.wait() > MaxWait || bytes.IndexByte(line, '\n') >= maxRequestBytes) {
			t.Errorf("accepted %+v", req)
		}
	})
}

func TestAStrictUmaskDoesNotHideTheSocket(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	t.Chdir(t.TempDir())
	server, err := Listen("run/s")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	if info, err := os.Stat("run"); err != nil || info.Mode().Perm() != 0o755 {
		t.Errorf("got %v, %v", info, err)
	}
}
