package ca

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

func newAuthority(tb testing.TB) *Authority {
	dir := tb.TempDir()
	testenv.Check(tb, Init(dir))
	a, err := Open(dir)
	testenv.Check(tb, err)
	tb.Cleanup(func() { a.Close() })
	return a
}

func newKey(tb testing.TB) string {
	node, err := identity.Open(tb.TempDir())
	testenv.Check(tb, err)
	return KeyOf(node).Line()
}

func TestAnIDAndANameHaveOneHolderUntilItIsRevoked(t *testing.T) {
	a, lost, next := newAuthority(t), newKey(t), newKey(t)
	sign := func(key string, id shar.ID, name, refusal string) {
		t.Helper()
		if _, err := a.Sign(key, id, name); (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Errorf("%d %s: got %v, want %q", id, name, err, refusal)
		}
	}
	sign(lost, 7, "alice", "")
	sign(lost, 7, "alice", "")
	sign(lost, 8, "alice", "already certified")
	sign(next, 7, "bob", "ID 7 is taken")
	sign(next, 8, "alice", "name alice is taken")
	sign(next[:40], 8, "bob", "cut short")
	for range 2 {
		if c, list, err := a.Revoke("Alice"); err != nil || c.ID != 7 || len(list) != 1 {
			t.Fatalf("got %v, %d revocations, %v", c, len(list), err)
		}
	}
	sign(lost, 9, "", "revoked")
	sign(next, 7, "alice", "")
	if _, list, err := a.Revoke("7"); err != nil || len(list) != 2 {
		t.Errorf("the ID's new holder was not revoked: %d revocations, %v", len(list), err)
	}
}

func TestTheKeyIsPrivateAndNeverReplaced(t *testing.T) {
	a := newAuthority(t)
	if err := Init(a.dir); err == nil || !strings.Contains(err.Error(), "already") {
		t.Errorf("a second init: %v", err)
	}
	testenv.Check(t, os.Chmod(filepath.Join(a.dir, privateFile), 0o644))
	if _, err := Open(a.dir); err == nil || !strings.Contains(err.Error(), "chmod 600") {
		t.Errorf("a key that others can read: %v", err)
	}
}

func TestAKeySavedByNotepadOpens(t *testing.T) {
	dir := t.TempDir()
	testenv.Check(t, Init(dir))
	path := filepath.Join(dir, privateFile)
	text, err := os.ReadFile(path)
	testenv.Check(t, err)
	testenv.Check(t, os.WriteFile(path, append([]byte("\ufeff"), text...), 0o600))
	a, err := Open(dir)
	testenv.Check(t, err)
	a.Close()
}

func TestRevokingUnderSudoLeavesTheListToTheOwner(t *testing.T) {
	testenv.RequireRoot(t)
	const owner = 65534
	a := newAuthority(t)
	_, err := a.Sign(newKey(t), 7, "alice")
	testenv.Check(t, errors.Join(err, os.Chown(a.dir, owner, owner), os.Chmod(a.dir, 0o700)))
	_, _, err = a.Revoke("alice")
	testenv.Check(t, err)
	info, err := os.Stat(filepath.Join(a.dir, RevocationsFile))
	testenv.Check(t, err)
	if uid := info.Sys().(*syscall.Stat_t).Uid; uid != owner {
		t.Errorf("the list belongs to user %d", uid)
	}
}

func TestItemsSurviveMail(t *testing.T) {
	key := newKey(t)
	want, err := Parse(key)
	testenv.Check(t, err)
	if got, err := Parse("# from alice\r\n\r\n  " + key[:50] + " \r\n" + key[50:]); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := Parse("\n"); err == nil || !strings.Contains(err.Error(), "empty") {
		t.Errorf("what a failed 'shard ca sign > FILE' leaves: %v", err)
	}
	if _, err := Parse(strings.Replace(key, "-1:", "-2:", 1)); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a later format: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	a, key := newAuthority(f), newKey(f)
	certificate, err := a.Sign(key, 7, "alice")
	testenv.Check(f, err)
	_, list, err := a.Revoke("7")
	testenv.Check(f, err)
	for _, seed := range []string{key, certificate.Line(), string(FormatRevocations(append(list, list...))), "shar-", "shar-node-1:"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		items, err := Parse(text)
		if err != nil {
			return
		}
		var written string
		for _, item := range items {
			written += item.Line()
		}
		if again, err := Parse(written); err != nil || !reflect.DeepEqual(again, items) {
			t.Errorf("%q does not read back: %v", written, err)
		}
	})
}
