package e2e

import (
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar/sharnet"
)

const embeddedVariable = "SHAR_TEST_EMBEDDED"

// runEmbedded is a program with a node in it, which sends each caller on port 80 on
// to port 80 of n3. It runs in a process of its own, since it must lie in a namespace.
func runEmbedded(t *testing.T) {
	n, err := sharnet.Start(t.Context(), sharnet.Options{
		ID: 2, Name: "inside", Open: true, Interfaces: []string{radio}, Logger: slog.New(slog.NewTextHandler(os.Stderr, nil)),
	})
	m := mesh{t: t}
	m.must(err)
	l, err := n.Listen("tcp", ":80")
	m.must(err)
	for {
		in, err := l.Accept()
		m.must(err)
		out, err := n.Dial(t.Context(), "tcp6", "n3.shar:80")
		m.must(err)
		_, err = io.Copy(in, out)
		m.must(err)
		in.Close()
	}
}

func TestANodeInAProgramRelaysAndTalksWithDaemons(t *testing.T) {
	if os.Getenv(embeddedVariable) != "" {
		runEmbedded(t)
	}
	t.Parallel()
	m := up(t, "line:3", idle)
	m.start(1)
	m.start(3)
	const addresses = "ip -o address | cut -d/ -f1; ip -o link | cut -d: -f2"
	before := m.sh(2, addresses)
	program := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.run=^"+t.Name()+"$")
	program.Env, program.Stdout, program.Stderr = []string{embeddedVariable + "=1"}, t.Output(), t.Output()
	m.must(m.Exec(2, program))
	t.Cleanup(func() { _ = program.Wait() }) // The test's context has killed it.

	m.carriesAll(1, 3, 1<<20)
	m.reach(1, v4(2), patience)
	m.reach(3, v6(2), patience)
	m.says(1, "shard locate inside", "2 (inside)")
	m.sh(1, "! shard nc inside 81", "10.192.0.2:81", "refused")

	var l net.Listener
	var conn net.Conn
	m.must(m.Do(3, func() (err error) { l, err = net.Listen("tcp", ":80"); return err }))
	defer l.Close()
	text := strings.Repeat("from one kernel to another, through a program\n", 100_000)
	go func() {
		if out, err := l.Accept(); err == nil {
			_, _ = io.WriteString(out, text)
			out.Close()
		}
	}()
	m.must(m.Do(1, func() (err error) { conn, err = net.DialTimeout("tcp", v4(2).String()+":80", patience); return err }))
	defer conn.Close()
	m.must(conn.SetDeadline(time.Now().Add(patience)))
	if got, err := io.ReadAll(conn); err != nil || string(got) != text {
		t.Errorf("%d of %d bytes arrived: %v", len(got), len(text), err)
	}
	if after := m.sh(2, addresses); after != before {
		t.Errorf("the host had\n%s\nand now has\n%s", before, after)
	}
}
