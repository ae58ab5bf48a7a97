package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

func modeOf(name string) fs.FileMode {
	if name == "shard" {
		return 0o755
	}
	return 0o644
}

// archive returns a .tar.gz that holds some of the stage's files in one folder.
func archive(stage, folder string, names []string) ([]byte, error) {
	var packed bytes.Buffer
	w := tar.NewWriter(&packed)
	for _, name := range names {
		data, err := os.ReadFile(filepath.Join(stage, name))
		if err != nil {
			return nil, err
		}
		header := tar.Header{Name: folder + "/" + name, Mode: int64(modeOf(name)), Size: int64(len(data)), ModTime: time.Now().Truncate(time.Second)}
		if err := w.WriteHeader(&header); err != nil {
			return nil, err
		}
		if _, err := w.Write(data); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return compress(packed.Bytes()), err
}

func compress(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data) // A buffer takes everything.
	w.Close()
	return out.Bytes()
}
