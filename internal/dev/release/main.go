// Command release builds the packages, the archives and their checksums:
//
//	go run ./internal/dev/release
//
// It runs nfpm as a tool, so that its dependencies stay out of the module.
package main

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/shar-mesh/shar/internal/version"
)

const (
	module     = "github.com/shar-mesh/shar"
	nfpm       = "github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0"
	allTargets = "linux/amd64,linux/arm64,linux/arm,linux/mipsle,darwin/amd64,darwin/arm64"
)

//go:embed files
var files embed.FS

var validVersion = regexp.MustCompile(`^v\d+\.\d+\.\d+([-+][0-9A-Za-z.+]+)?$`)

func main() {
	out := flag.String("out", "dist", "the `directory` to write to")
	release := flag.String("version", "", "the `version`, such as v1.2.3 (default: the commit's tag, or else its date and hash)")
	targets := flag.String("targets", allTargets, "what to build, as a `list`")
	flag.Parse()
	if err := build(*out, *release, strings.Split(*targets, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func build(out, release string, targets []string) (err error) {
	if release == "" {
		release = describe()
	}
	if !validVersion.MatchString(release) {
		return fmt.Errorf("%q is not a version: give -version one such as v1.2.3", release)
	}
	for _, target := range targets {
		if !slices.Contains(strings.Split(allTargets, ","), target) {
			return fmt.Errorf("%q is not a target: choose from %s", target, allTargets)
		}
	}
	stage, err := os.MkdirTemp("", "shar-release")
	if err != nil {
		return err
	}
	defer os.RemoveAll(stage)
	if err := errors.Join(os.MkdirAll(out, 0o755), gather(stage, release)); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, target := range targets {
		made, err := pack(stage, release, target)
		if err != nil {
			return err
		}
		for _, name := range slices.Sorted(maps.Keys(made)) {
			if err := os.WriteFile(filepath.Join(out, name), made[name], 0o644); err != nil {
				return err
			}
			fmt.Println(filepath.Join(out, name))
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(made[name]), name)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

// describe names the checked-out source, so that later commits sort later.
func describe() string {
	dirty := ""
	if changes, _ := run("", nil, "git", "status", "--porcelain"); len(changes) > 0 {
		dirty = ".dirty"
	} else if tag, err := run("", nil, "git", "describe", "--tags", "--exact-match"); err == nil {
		return string(bytes.TrimSpace(tag))
	}
	commit, err := run("", []string{"TZ=UTC"}, "git", "log", "-1", "--date=format-local:%Y%m%d%H%M%S", "--format=%cd.%h")
	if err != nil {
		return version.String()
	}
	return version.Latest + "+git" + string(bytes.TrimSpace(commit)) + dirty
}

// gather puts in the stage what is the same for every target. The manual and the
// completions come from the program itself, built for this machine.
func gather(stage, release string) error {
	fixed, _ := fs.Sub(files, "files") // The name is valid.
	if err := errors.Join(os.CopyFS(stage, fixed), compile(stage, release, nil)); err != nil {
		return err
	}
	root, err := run("", nil, "go", "list", "-m", "-f", "{{.Dir}}", module)
	if err != nil {
		return err
	}
	made := map[string][]byte{}
	if made["LICENSE"], err = os.ReadFile(filepath.Join(string(bytes.TrimSpace(root)), "LICENSE")); err != nil {
		return err
	}
	for name, args := range map[string][]string{
		"shard.8": {"manual"}, "shard.bash": {"completion", "bash"}, "shard.zsh": {"completion", "zsh"}, "shard.fish": {"completion", "fish"},
	} {
		if made[name], err = run("", []string{"SHARD_SOCKET="}, filepath.Join(stage, "shard"), args...); err != nil {
			return err
		}
	}
	made["shard.8.gz"] = compress(made["shard.8"])
	for name, data := range made {
		err = errors.Join(err, os.WriteFile(filepath.Join(stage, name), data, 0o644))
	}
	// The packages take their modes from the stage, where the umask has had its say.
	entries, listErr := os.ReadDir(stage)
	for _, entry := range entries {
		if !entry.IsDir() {
			err = errors.Join(err, os.Chmod(filepath.Join(stage, entry.Name()), modeOf(entry.Name())))
		}
	}
	return errors.Join(err, listErr)
}

func compile(stage, release string, flags []string, env ...string) error {
	// Routers seldom have a floating-point unit, and the first Raspberry Pis are ARMv6.
	env = append([]string{"CGO_ENABLED=0", "GOMIPS=softfloat", "GOARM=6"}, env...)
	program := filepath.Join(stage, "shard")
	args := append([]string{"build", "-trimpath", "-ldflags", "-s -w -X " + module + "/internal/version.release=" + release, "-o", program}, flags...)
	if _, err := run("", env, "go", append(args, module+"/cmd/shard")...); err != nil {
		return err
	}
	return os.Chmod(program, modeOf("shard"))
}

// pack returns one target's files, by name.
func pack(stage, release, target string) (made map[string][]byte, err error) {
	system, arch, _ := strings.Cut(target, "/")
	if err := compile(stage, release, nil, "GOOS="+system, "GOARCH="+arch); err != nil {
		return nil, err
	}
	name := fmt.Sprintf("shar_%s_%s_%s", release[1:], system, arch)
	contents := []string{"shard", "shard.8", "shard.bash", "shard.zsh", "shard.fish", "LICENSE"}
	var formats []string
	if system == "linux" {
		contents, formats = append(contents, "shard.service", "shard.toml", "shar.rules", "shar.pkla"), []string{"deb", "rpm"}
	}
	made = map[string][]byte{}
	if made[name+".tar.gz"], err = archive(stage, name, contents); err != nil {
		return nil, err
	}
	for _, format := range formats {
		if made[name+"."+format], err = runNfpm(stage, release, arch, format); err != nil {
			return nil, err
		}
	}
	if system == "linux" {
		made[name+".ipk"], err = packOpenWrt(stage, release, arch)
	}
	return made, err
}

// runNfpm returns the package that the nfpm.yaml in a folder describes.
func runNfpm(dir, release, arch, format string) ([]byte, error) {
	if arch == "arm" {
		arch = "arm6"
	}
	file := "package." + format
	if _, err := run(dir, []string{"SHAR_ARCH=" + arch, "SHAR_VERSION=" + release}, "go", "run", nfpm, "package", "--packager", format, "--target", file); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(dir, file))
}

func run(dir string, env []string, program string, args ...string) ([]byte, error) {
	var complaints bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s%s", cmd, err, out, &complaints)
	}
	return out, nil
}
