package docker

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"strings"
)

// Build makes an image from scratch that runs the binary as /shard. The label,
// "key=value", is set first, so that a build cut short leaves nothing without it.
func (c Client) Build(ctx context.Context, tag, label, binary string) error {
	files := map[string]string{"/shard": binary}
	for _, library := range libraries(ctx, binary) {
		files[library] = library
	}
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	add := func(name string, data []byte) error {
		if err := w.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(data))}); err != nil {
			return err
		}
		_, err := w.Write(data)
		return err
	}
	for name, source := range files {
		data, err := os.ReadFile(source)
		if err != nil {
			return err
		}
		if err := add("root"+name, data); err != nil {
			return err
		}
	}
	recipe := "FROM scratch\nLABEL " + label + "\nCOPY root /\nENTRYPOINT [\"/shard\"]\n"
	if err := add("Dockerfile", []byte(recipe)); err != nil {
		return err
	}
	if err := w.Close(); err != nil {
		return err
	}
	path := "/build?forcerm=1&nocache=1&networkmode=none&t=" + url.QueryEscape(tag)
	progress, err := c.send(ctx, http.MethodPost, path, "application/x-tar", &archive)
	return cmp.Or(buildError(progress), err)
}

// buildError finds a failure in a build's progress. Newer engines deprecate the
// field "error" in favour of "errorDetail".
func buildError(progress []byte) error {
	for line := range bytes.Lines(progress) {
		var step struct {
			Error       string
			ErrorDetail *struct{ Message string }
		}
		switch {
		case json.Unmarshal(line, &step) != nil:
		case step.ErrorDetail != nil:
			return fmt.Errorf("build the image: %s", cmp.Or(step.ErrorDetail.Message, step.Error))
		case step.Error != "":
			return fmt.Errorf("build the image: %s", step.Error)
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
