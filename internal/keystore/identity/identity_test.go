package identity

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/shar-mesh/shar"
)

const idLimit = 1<<22 - 2

func open(t *testing.T, dir string) *Identity {
	t.Helper()
	identity, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	return identity
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestSimultaneousStartsAgreeOnOneIdentity(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	var ids [4]shar.ID
	var starts sync.WaitGroup
	for i := range ids {
		starts.Go(func() {
			if identity, err := Open(dir); err == nil {
				ids[i] = identity.ID(idLimit)
			}
		})
	}
	starts.Wait()
	if id := open(t, dir).ID(idLimit); ids != [4]shar.ID{id, id, id, id} {
		t.Errorf("got %v, then %d", ids, id)
	}
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("the directory holds %v", files)
	}
}

func TestRedrawChangesTheIDAndKeepsTheKeys(t *testing.T) {
	dir := t.TempDir()
	for _, limit := range []shar.ID{idLimit, 2, 2, 2} {
		before := open(t, dir)
		old := before.ID(limit)
		id, err := before.Redraw(limit)
		after := open(t, dir)
		if err != nil || id == old || id == 0 || id > limit || after.ID(limit) != id {
			t.Errorf("redrew %d to %d (%v), and read back %d", old, id, err, after.ID(limit))
		}
		if !after.SigningKey().Equal(before.SigningKey()) || !after.ExchangeKey().Equal(before.ExchangeKey()) {
			t.Error("the keys changed")
		}
	}
}

func TestADamagedIdentityIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	whole := string(open(t, dir).encode())
	cases := map[string]string{`{"version":2}`: "newer shard"}
	for n := range len(whole) - 1 {
		cases[whole[:n]] = "cut short"
	}
	for text, want := range cases {
		path := write(t, filepath.Join(dir, fileName), text)
		_, err := Open(dir)
		wantError(t, err, want)
		if now, _ := os.ReadFile(path); string(now) != text {
			t.Fatalf("%q was overwritten", text)
		}
	}
}

func TestKeyFiles(t *testing.T) {
	first, second := GenerateKey(), GenerateKey()
	path := filepath.Join(t.TempDir(), "key")
	keys, err := ReadKeyFile(write(t, path, "\ufeff# new\r\n "+first+" \r\n\r\n"+strings.ToUpper(second)), "mesh")
	if err != nil || len(keys) != 2 {
		t.Fatal(keys, err)
	}
	for i, text := range []string{first, second} {
		if want, _ := ParseKey(text, "another mesh"); keys[i].Bytes() != want.Bytes() {
			t.Errorf("key %d differs", i)
		}
	}
	secret := keys[0].Bytes()
	if shown := fmt.Sprintf("%v %+v", keys, struct{ k Key }{keys[0]}); strings.Contains(shown, strings.Trim(fmt.Sprint([8]byte(secret[:])), "[]")) {
		t.Errorf("printing shows the key: %s", shown)
	}
	for text, want := range map[string]string{
		"# nothing": "no key", "\n" + first[:40]: "key:2: the mesh key is cut short", "SHARD_KEY=" + first: "nothing else on its line",
		"short": "at least 8", strings.Repeat(first+"\n", MaxKeys+1): "more than 4",
	} {
		_, err := ReadKeyFile(write(t, path, text), "mesh")
		wantError(t, err, want)
	}
	if err := os.Chmod(write(t, path, first), 0o640); err != nil {
		t.Fatal(err)
	}
	_, err = ReadKeyFile(path, "mesh")
	wantError(t, err, "chmod 600 "+path)
}

func TestAPassphraseDependsOnTheMeshButNotOnTheKeyboard(t *testing.T) {
	composed, _ := ParseKey("caf\u00e9 au lait", "a")
	decomposed, _ := ParseKey("cafe\u0301 au\u00a0lait\n", "a")
	elsewhere, _ := ParseKey("caf\u00e9 au lait", "b")
	if composed.Bytes() != decomposed.Bytes() || composed.Bytes() == elsewhere.Bytes() {
		t.Error("wrong keys")
	}
	if _, err := ParseKey("\x1b[32mcaf\u00e9 au lait\x1b[0m", "a"); err == nil {
		t.Error("a terminal's color codes became part of a key")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add((&Identity{seed: new([seedSize]byte), redrawn: 7}).encode())
	f.Add([]byte(GenerateKey()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := decodeKey(string(data)); (err == nil) != (key.secret != nil) {
			t.Errorf("key and error disagree: %v", err)
		}
		if first, err := decode("", data); err == nil {
			if again, err := decode("", first.encode()); err != nil || !bytes.Equal(again.encode(), first.encode()) {
				t.Errorf("does not survive being stored: %v", err)
			}
		}
	})
}
