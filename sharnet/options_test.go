package sharnet_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
	"github.com/shar-mesh/shar/sharnet"
)

// admitsOnly checks that a second member reaches the first, and that an outsider does not.
func admitsOnly(t *testing.T, first, second, outsider sharnet.Options, reason string) {
	log := new(logged)
	first.Logger = slog.New(slog.NewTextHandler(log, nil))
	nodes := line(t, first, second)
	serveEcho(t, nodes[0])
	echoes(t, dial(t, nodes[1], "tcp", "alice.shar:7"), "hello")

	outsider.Peers = loopback(nodes[0].Port())
	n := start(t, outsider)
	log.await(t, reason)
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if _, err := n.Dial(ctx, "tcp", fmt.Sprint(nodes[0].ID(), ":7")); err == nil {
		t.Error("the outsider got in")
	}
}

func TestAKeyKeepsOthersOut(t *testing.T) {
	t.Parallel()
	key, file := identity.GenerateKey(), filepath.Join(t.TempDir(), "mesh.key")
	testenv.Check(t, os.WriteFile(file, []byte(key+"\n"), 0o600))
	admitsOnly(t, sharnet.Options{Name: "alice", Key: key}, sharnet.Options{KeyFile: file}, sharnet.Options{Key: "another passphrase"}, "key")
}

func TestAnAuthorityKeepsOthersOut(t *testing.T) {
	t.Parallel()
	ours, theirs := filepath.Join(t.TempDir(), "ca"), filepath.Join(t.TempDir(), "ca")
	testenv.Check(t, ca.Init(ours))
	testenv.Check(t, ca.Init(theirs))
	enroll := func(dir string, id shar.ID, name string) sharnet.Options {
		o := sharnet.Options{StateDir: filepath.Join(t.TempDir(), "state"), CA: filepath.Join(dir, "ca.pub"), Cert: filepath.Join(t.TempDir(), "cert")}
		self, err := identity.Open(o.StateDir)
		testenv.Check(t, err)
		authority, err := ca.Open(dir)
		testenv.Check(t, err)
		defer authority.Close()
		certificate, err := authority.Sign(ca.KeyOf(self).Line(), id, name)
		testenv.Check(t, err)
		testenv.Check(t, os.WriteFile(o.Cert, []byte(certificate.Line()), 0o600))
		return o
	}
	admitsOnly(t, enroll(ours, 1, "alice"), enroll(ours, 2, "bob"), enroll(theirs, 3, "eve"), "authority")
}

func TestAStateDirectoryKeepsTheIDAndAClonePicksAnother(t *testing.T) {
	t.Parallel()
	o := sharnet.Options{Open: true, StateDir: filepath.Join(t.TempDir(), "state")}
	clone := sharnet.Options{Open: true, StateDir: t.TempDir()}
	first := line(t, o)[0]
	id := first.ID()
	testenv.Check(t, first.Close())
	stored, err := os.ReadFile(filepath.Join(o.StateDir, "identity.json"))
	testenv.Check(t, err)
	testenv.Check(t, os.WriteFile(filepath.Join(clone.StateDir, "identity.json"), stored, 0o600))

	log := new(logged)
	o.Logger = slog.New(slog.NewTextHandler(log, nil))
	clone.Logger, o.Name, clone.Name = o.Logger, "alice", "bob"
	nodes := line(t, o, clone)
	if nodes[0].ID() != id || nodes[1].ID() != id {
		t.Fatalf("the ID was %d, and is now %d and %d", id, nodes[0].ID(), nodes[1].ID())
	}
	serveEcho(t, nodes[0])
	log.await(t, "ID changed")
	testenv.Eventually(t, "both have new IDs", func() bool { return nodes[0].ID() != id && nodes[1].ID() != id })
	echoes(t, dial(t, nodes[1], "tcp", "alice.shar:7"), "the listener outlives the old ID")
}

func TestBadOptionsNameTheField(t *testing.T) {
	t.Parallel()
	taken := line(t, open(""))[0].Port()
	for want, change := range map[string]func(*sharnet.Options){
		"choose who may join":   func(o *sharnet.Options) { o.Open = false },
		"Open mesh has no key":  func(o *sharnet.Options) { o.Key = "a passphrase" },
		"at least 8 characters": func(o *sharnet.Options) { o.Open, o.Key = false, "short" },
		"CA and Cert go":        func(o *sharnet.Options) { o.CA = "ca.pub" },
		"set StateDir":          func(o *sharnet.Options) { o.Open, o.CA, o.Cert = false, "ca.pub", "cert" },
		"where the other nodes": func(o *sharnet.Options) { o.Peers = nil },
		`Peers "a b"`:           func(o *sharnet.Options) { o.Peers = []string{"a b"} },
		`Interfaces "["`:        func(o *sharnet.Options) { o.Interfaces = []string{"["} },
		`Name "bob.shar"`:       func(o *sharnet.Options) { o.Name = "bob.shar" },
		`Mesh " "`:              func(o *sharnet.Options) { o.Mesh = " " },
		"Fanout of 1":           func(o *sharnet.Options) { o.Fanout = 1 },
		"not an IPv4 prefix":    func(o *sharnet.Options) { o.IPv4Prefix = "10.0.0.0" },
		"no Port 65536":         func(o *sharnet.Options) { o.Port = 65536 },
		"another Port":          func(o *sharnet.Options) { o.Port = taken },
	} {
		o := sharnet.Options{Open: true, Peers: loopback(taken)}
		change(&o)
		if _, err := sharnet.Start(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "--") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
