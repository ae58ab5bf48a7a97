package docker

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
)

// Image is an archive that Load takes, as "docker save" writes it.
type Image struct {
	tag     string
	archive []byte
}

// NewImage makes an image from scratch that runs the binary as /shard, and bears a
// label, "key=value". No engine has a part in that.
func NewImage(ctx context.Context, tag, label, binary string) (Image, error) {
	files := map[string][]byte{}
	for _, path := range append(libraries(ctx, binary), binary) {
		data, err := os.ReadFile(path)
		if err != nil {
			return Image{}, err
		}
		if path == binary {
			path = "/shard"
		}
		files[path[1:]] = data
	}
	type object = map[string]any
	key, value, _ := strings.Cut(label, "=")
	layer := archive(files)
	// Strings always marshal.
	config, _ := json.Marshal(object{
		"os": "linux", "architecture": runtime.GOARCH,
		"config": object{"Entrypoint": []string{"/shard"}, "Labels": object{key: value}},
		"rootfs": object{"type": "layers", "diff_ids": []string{fmt.Sprintf("sha256:%x", sha256.Sum256(layer))}},
	})
	manifest, _ := json.Marshal([]object{{"Config": "config.json", "RepoTags": []string{tag}, "Layers": []string{"layer.tar"}}})
	return Image{tag, archive(map[string][]byte{"manifest.json": manifest, "config.json": config, "layer.tar": layer})}, nil
}

func archive(files map[string][]byte) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out) // which cannot fail on a buffer
	for _, name := range slices.Sorted(maps.Keys(files)) {
		_ = w.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(files[name]))})
		_, _ = w.Write(files[name])
	}
	_ = w.Close()
	return out.Bytes()
}

// Load gives the engine an image, and returns its ID.
func (c Client) Load(ctx context.Context, image Image) (id string, err error) {
	progress, err := c.send(ctx, http.MethodPost, "/images/load?quiet=1", "application/x-tar", bytes.NewReader(image.archive))
	if err := cmp.Or(loadError(progress), err); err != nil {
		return "", err
	}
	var loaded struct{ ID string }
	err = c.call(ctx, http.MethodGet, "/images/"+image.tag+"/json", nil, &loaded)
	return loaded.ID, err
}

// loadError finds a failure in the progress of a load. Newer engines deprecate the
// field "error" in favour of "errorDetail".
func loadError(progress []byte) error {
	for line := range bytes.Lines(progress) {
		var step struct {
			Error       string
			ErrorDetail *struct{ Message string }
		}
		switch {
		case json.Unmarshal(line, &step) != nil:
		case step.ErrorDetail != nil:
			return fmt.Errorf("load the image: %s", cmp.Or(step.ErrorDetail.Message, step.Error))
		case step.Error != "":
			return fmt.Errorf("load the image: %s", step.Error)
		}
	}
	return nil
}

// libraries lists what the binary loads at its start. A plain "go build" links
// to the C library wherever a C compiler is installed. Asked in this way, the
// loader prints the list instead of running the program; a static binary runs,
// and prints help that holds no addresses.
func libraries(ctx context.Context, binary string) []string {
	cmd := exec.CommandContext(ctx, binary, "--help")
	cmd.Env = []string{"LD_TRACE_LOADED_OBJECTS=1"}
	out, _ := cmd.Output() // a binary that cannot run is reported when its container starts
	var paths []string
	for line := range strings.Lines(string(out)) {
		f := strings.Fields(line)
		if n := len(f); n >= 2 && strings.HasPrefix(f[n-1], "(0x") && strings.HasPrefix(f[n-2], "/") {
			paths = append(paths, f[n-2])
		}
	}
	return paths
}
