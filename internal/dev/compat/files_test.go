package compat

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/core/authority"
	"github.com/shar-mesh/shar/internal/daemon"
	"github.com/shar-mesh/shar/internal/daemon/config"
	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/host/hotspot"
	"github.com/shar-mesh/shar/internal/keystore/ca"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

// eachRelease runs a test inside a private copy of each release's folder, since
// git keeps no modes and opening a file may write to it.
func eachRelease(t *testing.T, test func(t *testing.T, original string)) {
	releases, _ := filepath.Glob("testdata/v*")
	if len(releases) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, release := range releases {
		t.Run(filepath.Base(release), func(t *testing.T) {
			original, err := filepath.Abs(release)
			testenv.Check(t, err)
			t.Chdir(t.TempDir())
			t.Setenv(config.KeyVariable, "")
			testenv.Check(t, os.CopyFS(".", os.DirFS(original)))
			testenv.Check(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) }))
			test(t, original)
		})
	}
}

// must panics with the error of a fixture that cannot be read.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func load(t *testing.T, file string) *config.Config {
	t.Helper()
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	cfg := config.New(flags)
	testenv.Check(t, flags.Parse([]string{"--config", file}))
	testenv.Check(t, cfg.Load(flags))
	must(daemon.Check(cfg))
	return cfg
}

func TestConfigFiles(t *testing.T) {
	eachRelease(t, func(t *testing.T, _ string) {
		c := load(t, "shard.toml")
		got := fmt.Sprintln(c.ID, c.Name, c.Mesh, c.Fanout, c.Interfaces, len(c.Peers), c.Port, c.Device, c.MTU, c.Offload, c.Plan.IPv4(c.ID), c.Plan.IPv6(c.ID), c.Metrics, c.LogLevel, c.LogFormat)
		if want := "7 alice camp 8 [wlan0 eth*] 1 5400 mesh0 1280 false 10.64.0.7 fd00:1::7 127.0.0.1:9348 warn json\n"; got != want {
			t.Errorf("got  %swant %s", got, want)
		}
		if c := load(t, "certified.toml"); c.ID != 1 || c.Name != "alice" {
			t.Errorf("the certificate is read as for %d, %q", c.ID, c.Name)
		}
	})
}

// These files begin with v0.2.0.
func TestConfigFilesWithLaterKeys(t *testing.T) {
	eachRelease(t, func(t *testing.T, original string) {
		if filepath.Base(original) == "v0.1.0" {
			return
		}
		c := load(t, "userspace.toml")
		if got, want := fmt.Sprintln(c.Userspace, c.SOCKS, c.Exposed), "true 127.0.0.1:1080 [{22 127.0.0.1:22} {80 127.0.0.1:8080}]\n"; got != want {
			t.Errorf("got  %swant %s", got, want)
		}
		if runtime.GOOS != "linux" {
			return
		}
		c = load(t, "guests.toml")
		got := fmt.Sprintln(c.Radios, c.Take, c.Bond, c.Guests, c.Hotspot, c.HotspotChannel, must(hotspot.ReadPassphrase(c.HotspotPassphraseFile)), c.Multicast)
		if want := "[{wlan0 ibss 1} {wlan1 ibss 11}] true true wlan2 Camp 36 a long passphrase [224.0.0.251 ff02::fb 239.255.255.250]\n"; got != want {
			t.Errorf("got  %swant %s", got, want)
		}
	})
}

func TestAStateDirectoryGivesTheSameNode(t *testing.T) {
	eachRelease(t, func(t *testing.T, _ string) {
		node := must(identity.Open("alice"))
		if got, want := ca.KeyOf(node).Line(), string(must(os.ReadFile("alice.pub"))); !strings.Contains(want, got) {
			t.Errorf("the key is %s, and was %s", got, want)
		}
		if got, want := fmt.Sprintln(node.ID(1<<22-2)), string(must(os.ReadFile("alice.id"))); got != want {
			t.Errorf("the derived ID is %s, and was %s", got, want)
		}
	})
}

func TestAnAuthorityCarriesOn(t *testing.T) {
	eachRelease(t, func(t *testing.T, _ string) {
		signer := authority.Key(must(ca.ReadKind(filepath.Join("ca", ca.PublicFile), ca.PublicKey))[0])
		carol := must(authority.Verify(signer, must(ca.ReadKind("carol.cert", ca.Certificate))[0]))
		stored := must(ca.ReadRevocations("alice/revocations-" + ca.Fingerprint(signer)))
		if len(stored) != 1 || must(authority.VerifyRevocation(signer, stored[0])) != carol.SigningKey {
			t.Errorf("the stored revocations are not of carol alone: %x", stored)
		}

		a := must(ca.Open("ca"))
		defer a.Close()
		if issued := must(a.Issued()); len(issued) != 3 {
			t.Errorf("it has issued %v, not three certificates", issued)
		}
		_, list, err := a.Revoke("bob")
		testenv.Check(t, err)
		if len(list) != 2 || !slices.ContainsFunc(list, func(r []byte) bool { return slices.Equal(r, stored[0]) }) {
			t.Fatalf("revoking bob gave %x", list)
		}
		for _, revocation := range list {
			must(authority.VerifyRevocation(signer, revocation))
		}
	})
}
