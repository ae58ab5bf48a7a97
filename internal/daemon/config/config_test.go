package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/shar-mesh/shar/internal/dev/testenv"
	"github.com/shar-mesh/shar/internal/keystore/identity"
)

const sample = `# A laptop
interface = ["wlan0", "eth*"]
peer = "192.0.2.7"
id = 42
name = "Alice"
mesh = "café"
key-file = "mesh.key"
offload = false
log-format = "json"
`

// load parses a command line, with a config file in the working directory if
// there is text for one.
func load(t *testing.T, line, file string) (*Config, error) {
	t.Helper()
	if file != "" {
		testenv.Check(t, os.MkdirAll("etc", 0o700))
		testenv.Check(t, os.WriteFile("etc/shard.toml", []byte(file), 0o600))
		line += " --config etc/shard.toml"
	}
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	c := New(flags)
	if err := flags.Parse(strings.Fields(line)); err != nil {
		return nil, err
	}
	return c, c.Load(flags)
}

func isolate(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	t.Setenv(KeyVariable, "")
}

func TestTheFileSaysWhatTheFlagsSay(t *testing.T) {
	isolate(t)
	want, err := load(t, "--interface wlan0 --interface eth* --peer 192.0.2.7 --id 42 --name alice --mesh café --key-file etc/mesh.key --offload=false --log-format json", "")
	testenv.Check(t, err)
	want.File = "etc/shard.toml"
	windows := "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")
	var utf16 []byte
	for _, r := range windows {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for _, text := range []string{sample, windows, string(utf16)} {
		if got, err := load(t, "", text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
	}
}

func TestFlagsWin(t *testing.T) {
	isolate(t)
	c, err := load(t, "--id 7 --interface usb0 --offload --open --port 99", sample)
	if err != nil || c.ID != 7 || !slices.Equal(c.Interfaces, []string{"usb0"}) || !c.Offload || c.KeyFile != "" || c.Peers[0].Port != 99 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestALaterFlagNeedsNoCode(t *testing.T) {
	flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
	wait := flags.Duration("wait", 0, "")
	if err := applyText(flags, "f", `wait = "2s"`); err != nil || *wait != 2*time.Second {
		t.Errorf("got %v, %v", *wait, err)
	}
}

func TestMistakesGetOneLine(t *testing.T) {
	isolate(t)
	const good = "--interface wlan0 --open "
	for _, c := range [][3]string{
		{"--interface wlan0", "", "choose who may join"},
		{good + "--key-file k", "", "contradict"},
		{good + "--id 0", "", "from 1 to 4294967295"},
		{good + "--fanout 1", "", "from 2 to"},
		{good + "--mtu 1000", "", "from 1280 to 9000"},
		{good + "--log-level loud", "", "one of debug, info"},
		{good + "--name 42", "", "at least one letter"},
		{good + "--name a.b", "", "--name"},
		{"--open", "", "--accept-peers"},
		{good + "--advertise 192.168.7.1", "", "not a prefix"},
		{good + "--advertise 192.168.7.1/24", "", "did you mean 192.168.7.0/24"},
		{good + "--advertise 0.0.0.0/0", "", "--gateway"},
		{good + "--advertise 10.200.0.0/16", "", "mesh's own prefix"},
		{good + "--advertise fe80::/64", "", "reserved"},
		{good + "--gateway shar0", "", "cannot be an uplink"},
		{good + "--gateway-check a:1", "", "add --gateway"},
		{good + "--gateway eth0 --gateway-check a", "", "HOST:PORT"},
		{good + "--gateway eth0", "use-gateway = true", "contradict"},
		{good, "use-gateway = 0", "names no node"},
		{good + "--use-gateway=192.0.2.1", "", "names no node"},
		{good + "--group a/b", "", "--group"},
		{good + "--mesh=", "", "--mesh"},
		{good + "--device a/b", "", "--device"},
		{good + "--interface shar0", "", "own device"},
		{good + "--interface [", "", "nor a pattern"},
		{good + "--interface a,b", "", "repeat the flag"},
		{good + "--peer a:b", "", "HOST:PORT"},
		{good + "--ipv4-prefix 10.0.0.1/8", "", "did you mean 10.0.0.0/8"},
		{good + "--config absent", "", "check the path"},
		{good, "id = 1\n\nkey_file = 'k'", `shard.toml:3: unknown key "key_file": did you mean "key-file"?`},
		{good, "Interfaces = []", `did you mean "interface"`},
		{good, "key = 'x'", `did you mean "key-file"`},
		{good, "\nname = alice", "shard.toml:2: "},
		{good, "id = 1\nid = 2", "shard.toml:2: "},
		{good, "[shard]\nid = 1", ":1: the file has no sections"},
		{good, "#\nport = 70000", ":2: port cannot be"},
		{good, "id = 1\nname = “alice”", ":2: the line has a no-break space or curly quotes"},
		{good, "id =\u00a01", ":1: the line has a no-break space"},
		{good, "channel = 'six'", "use a whole number"},
		{good, "offload = 'no'", "true or false"},
		{good, "id = [1]", "not a list"},
		{good, "mesh = 1.10", "in quotes"},
		{good, "check = true", "command line"},
	} {
		if _, err := load(t, c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q with file %q: got %v, want %q", c[0], c[1], err, c[2])
		}
	}
}

func TestKeysComeFromTheFileOrElseTheEnvironment(t *testing.T) {
	isolate(t)
	inFile, inEnvironment := identity.GenerateKey(), identity.GenerateKey()
	path := filepath.Join(t.TempDir(), "key")
	testenv.Check(t, os.WriteFile(path, []byte(inFile), 0o600))
	t.Setenv(KeyVariable, inEnvironment)
	for line, text := range map[string]string{"": inEnvironment, "--key-file " + path: inFile} {
		c, err := load(t, "--interface wlan0 "+line, "")
		testenv.Check(t, err)
		want, _ := identity.ParseKey(text, "")
		if keys, err := c.Keys(); err != nil || len(keys) != 1 || keys[0].Bytes() != want.Bytes() {
			t.Errorf("%q gave the wrong key: %v", line, err)
		}
	}
	if _, err := load(t, "--interface wlan0 --open", ""); err == nil {
		t.Error("--open silently ignored the key")
	}
}

func TestLogger(t *testing.T) {
	var out strings.Builder
	log := (&Config{LogLevel: "warn", LogFormat: "json"}).Logger(&out)
	log.Info("quiet")
	log.Warn("loud")
	if strings.Contains(out.String(), "quiet") || !strings.Contains(out.String(), `"msg":"loud"`) {
		t.Error(out.String())
	}
}

func FuzzFile(f *testing.F) {
	for _, seed := range []string{sample, "[[a]]\nb.c = 1", `"" = {a = [[1]]}`, "id = 1979-05-27"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		flags := pflag.NewFlagSet("run", pflag.ContinueOnError)
		New(flags)
		if err := applyText(flags, "file", text); err != nil && !strings.HasPrefix(err.Error(), "file:") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
